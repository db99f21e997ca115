"""Hysteresis beside `switch blend`, on the real C, while a tracking controller leans on the limit.

python -m benchmarks.switching [SPEC ...]
"""

from pathlib import Path

import numpy as np

import bpcc
from benchmarks.specs import chosen_specs
from tests.support.filter_cost import filter_cost

_RADIANS = 60  # of the design's sine: long enough to come to rest


def figures(spec: Path, switch: dict[str, str]) -> list[str]:
    design = bpcc.compile(spec, switch)
    run = bpcc.simulate(design, "step", duration=_RADIANS / design.search.frequency)
    resting = run.shares[len(run.y) // 2 :].max(axis=1)
    return [
        f"{run.distortion:.3f}",
        f"{run.variation:.1f}",
        str(run.switches),
        f"{resting.mean():.3f}",
        f"{np.ptp(resting):.3f}",
        f"{filter_cost(design).worst:,}",
    ]


def main(specs: list[Path]) -> None:
    print("Each cell is hysteresis / blend. Noise and disturbances are random within the spec.\n")
    print("| plant | distortion | input variation | switches | rests at | ripple | worst step |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for spec in specs:
        pairs = zip(*(figures(spec, {"switch": kind}) for kind in ("hysteresis", "blend")), strict=True)
        print(f"| {spec.stem} | " + " | ".join(" / ".join(pair) for pair in pairs) + " |", flush=True)


if __name__ == "__main__":
    main(chosen_specs())
