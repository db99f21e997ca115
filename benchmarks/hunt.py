"""Look for holes in the proof where features meet: build seeded specs, and attack the C of each.

python -m benchmarks.hunt [--count 300] [--first 0] [--jobs 2]

It exits with 1 if a guarantee breaks, or if bpcc crashes or hangs.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each job has one core

import argparse
import signal
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from typing import NoReturn

from benchmarks.markdown import print_header, print_row
from tests.support.hunt.attack import FALSE_ALARM
from tests.support.hunt.features import WEIGHTS
from tests.support.hunt.sampling import draw
from tests.support.hunt.spec import spec_text
from tests.support.hunt.trial import Trial, try_seed

_PATIENCE = 600  # CPU seconds for one seed


class _Hang(BaseException):
    """Not an Exception, which the search might take for a failed attempt."""


def _give_up(*_: object) -> NoReturn:
    raise _Hang(f"no result in {_PATIENCE} CPU seconds")


def _outcome(seed: int) -> tuple[Trial, str]:
    """With the traceback, if there is one."""
    signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE)
    try:
        return try_seed(seed), ""
    except (Exception, _Hang):
        return Trial(), traceback.format_exc()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _print_failure(seed: int, trial: Trial, crash: str) -> None:
    broken = "; ".join(f"{what} ({where})" for what, where in trial.findings.broken.items())
    verdict = "a crash" if crash else f"{broken}; {trial.findings.peak:.4f} of a limit"
    print(f"Seed {seed}: {verdict}\n\n```text\n{spec_text(draw(seed))}{crash}```\n", flush=True)


def _print_totals(trials: list[Trial], crashes: int) -> None:
    print_header(["over all seeds", ""])
    print_row(["specs drawn", len(trials)])
    print_row(["built", sum(trial.is_built for trial in trials)])
    print_row(["attack bites without the filter", sum(trial.bites for trial in trials)])
    print_row(["violations", sum(bool(trial.findings.broken.keys() - {FALSE_ALARM}) for trial in trials)])
    print_row(["false alarms", sum(FALSE_ALARM in trial.findings.broken for trial in trials)])
    print_row(["crashes and hangs", crashes])
    print_row(["largest share of a limit", f"{max(trial.findings.peak for trial in trials):.4f}"])


def _print_features(trials: dict[int, Trial]) -> None:
    built = [(draw(seed).features, trial.methods) for seed, trial in trials.items() if trial.is_built]
    print_header(["feature", "builds with it"], labels=2)
    for name, options in WEIGHTS.items():
        counts = (f"{option} {sum(features[name] == option for features, _ in built)}" for option in options)
        print_row([name.replace("_", " "), ", ".join(counts).replace("_", " ")])
    for name in dict.fromkeys(name for _, methods in built for name in methods):
        print_row([name, sum(methods.get(name, False) for _, methods in built)])


def main(seeds: range, jobs: int) -> bool:
    trials, crashes = dict[int, Trial](), 0
    with ProcessPoolExecutor(jobs) as pool:
        for seed, (trial, crash) in zip(seeds, pool.map(_outcome, seeds), strict=True):
            trials[seed], crashes = trial, crashes + bool(crash)
            if crash or trial.findings.broken:
                _print_failure(seed, trial, crash)
    _print_totals(list(trials.values()), crashes)
    print()
    _print_features(trials)
    return not crashes and not any(trial.findings.broken for trial in trials.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--count", 300), ("--first", 0), ("--jobs", 2)):
        parser.add_argument(flag, type=int, default=default)
    given = parser.parse_args()
    sys.exit(not main(range(given.first, given.first + given.count), given.jobs))
