"""How well `bpcc fit` finds machines whose params are known, over seeded logs of each."""

import sys
import tempfile
from pathlib import Path

import bpcc
from benchmarks.markdown import print_header, print_row
from tests.support.fit_score import score
from tests.support.logged_machines import MACHINES

_SEEDS = 5


def main() -> None:
    print_header(["machine", "all ranges hold", "furthest end", "load", "noise", "the check passes"])
    for name in sys.argv[1:] or MACHINES:
        machine = MACHINES[name]
        with tempfile.TemporaryDirectory() as folder:
            fits = [
                bpcc.fit(machine.spec, machine.write_log(Path(folder, "log.csv"), seed))
                for seed in range(_SEEDS)
            ]
        scores = [score(machine, fit) for fit in fits]
        print_row(
            [
                name,
                f"{sum(not each.missed for each in scores)} of {_SEEDS}",
                f"{max(each.params for each in scores):.0%}",
                f"{max(each.load for each in scores):.2f}" if machine.load else "",
                f"{max(each.noise for each in scores):.2f}",
                f"{sum(fit.holds_out for fit in fits)} of {_SEEDS}",
            ]
        )


if __name__ == "__main__":
    main()
