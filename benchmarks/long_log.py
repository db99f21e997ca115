"""The time and the memory that `bpcc replay` takes on 100,000 rows of a hot plate's log."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.build_time import median_seconds, seconds
from benchmarks.tutorial_log import log_text

_SPEC = Path(__file__).parent.parent / "templates/starters/heater.bpc"


def main() -> None:
    unit = median_seconds("-c", "import cvxpy, sympy")
    with tempfile.TemporaryDirectory() as scratch:
        log, short, spec = (Path(scratch, name) for name in ("long.csv", "short.csv", "plate.bpc"))
        log.write_text(log_text(100_000))
        short.write_text(log_text())
        seconds("-m", "bpcc", "fit", _SPEC, short, "--keep", "room", "-o", spec)
        seconds("-m", "bpcc", "build", spec, "-o", scratch)
        began = time.perf_counter()
        replay = subprocess.Popen([sys.executable, "-m", "bpcc", "replay", scratch, log])
        _, status, usage = os.wait4(replay.pid, 0)
        took = time.perf_counter() - began
    if status:
        sys.exit("the replay failed")
    print(f"{took / unit:.1f} imports of cvxpy and sympy, and {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
