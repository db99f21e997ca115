"""Whole-process times, in units of `python -c "import cvxpy, sympy"` timed in the same run.

python -m benchmarks.build_time [SPEC ...]
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bpcc
from benchmarks.specs import chosen_specs

_REPEATS = 3
_NUDGE = 1.02


def seconds(*arguments: str | Path) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def median_seconds(*arguments: str | Path) -> float:
    return statistics.median(seconds(*arguments) for _ in range(_REPEATS))


def row(spec: Path, unit: float) -> list[str]:
    plant = bpcc.read_plant(spec)
    with tempfile.TemporaryDirectory() as scratch:
        build = ["-m", "bpcc", "build", str(spec), "-o", scratch]

        def solves() -> str:
            return str(json.loads(Path(scratch, f"{plant.name}.cert.json").read_text())["search"]["solves"])

        cells = [f"{seconds(*build, '--cold') / unit:.1f}", solves()]
        unchanged, verify = median_seconds(*build), median_seconds("-m", "bpcc", "verify", scratch)
        moved = [
            f"--set={p.name}=[{p.low * _NUDGE:.9g}, {p.high * _NUDGE:.9g}]" for p in plant.parameters[:1]
        ]
        cells += [f"{seconds(*build, *moved) / unit:.1f}", solves()]
    return [spec.stem, *cells, f"{unchanged / unit:.2f}", f"{verify / unit:.2f}"]


def main(specs: list[Path]) -> None:
    unit = median_seconds("-c", "import cvxpy, sympy")
    print(
        f"One unit is {unit:.2f} s. `bpcc --help` takes {median_seconds('-m', 'bpcc', '--help') / unit:.2f}."
    )
    print("A rebuild moves the first param's range by 2%.\n")
    print("| plant | cold | solves | rebuild | solves | unchanged | verify |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for spec in specs:
        print("| " + " | ".join(row(spec, unit)) + " |", flush=True)


if __name__ == "__main__":
    main(chosen_specs())
