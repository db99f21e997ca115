"""The lines of bpcc that `bpcc verify` imports, by package.

python -m benchmarks.checker_size
"""

import subprocess
import sys
from collections import Counter
from pathlib import Path

from benchmarks.markdown import print_header, print_row

_BUILD = Path(__file__).parent.parent / "tests/checker/released/format2/servo_joint"
_SCRIPT = """
import sys, bpcc
assert bpcc.verify(sys.argv[1]).holds
print(*(module.__file__ for name, module in sys.modules.items() if name.startswith("bpcc.")), sep="\\n")
"""
_NAMED = ("checker", "safe_sets", "estimators", "proof", "step", "model", "language")


def main() -> None:
    lines = Counter[str]()
    for file in subprocess.check_output([sys.executable, "-c", _SCRIPT, _BUILD], text=True).splitlines():
        package = file.rpartition("bpcc/")[2].split("/")[0]
        lines[package if package in _NAMED else "other"] += len(Path(file).read_text("utf-8").splitlines())
    print_header([*_NAMED, "other", "all"], labels=0)
    print_row([*(lines[package] for package in (*_NAMED, "other")), lines.total()])


if __name__ == "__main__":
    main()
