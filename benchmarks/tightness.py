"""The worst error of each kind that can be provoked, over the proof's bound on it. 1 is tight.

python -m benchmarks.tightness [SPEC ...]
"""

from pathlib import Path

from benchmarks.markdown import print_header, print_row
from benchmarks.specs import chosen_specs, with_ellipsoids
from bpcc.building.design import Design
from tests.support.provocation import Provocation
from tests.support.timing_provocation import KINDS, ratios
from tests.support.varying_provocation import VaryingProvocation

_COLUMNS = ("terms", "estimator error", "sampling remainder", "between samples", "rounding", *KINDS)


def _shares(design: Design) -> dict[str, float | None]:
    plant = design.plant
    provoked = (VaryingProvocation if plant.varying else Provocation)(design)
    found = {"estimator error": provoked.estimator(), "rounding": provoked.rounding()}
    if not plant.is_discrete:
        found |= {"sampling remainder": provoked.sampling(), "between samples": provoked.between_samples()}
    if plant.varying:
        found["terms"] = max(provoked.terms(), default=None)
    return found | (ratios(design) if plant.timing.span or plant.timing.most or plant.has_dropouts else {})


def main(specs: list[Path]) -> None:
    print_header(["plant", *_COLUMNS])
    for design in with_ellipsoids(specs):
        found = _shares(design)
        print_row(
            [design.name, *("" if found.get(name) is None else f"{found[name]:.2f}" for name in _COLUMNS)]
        )


if __name__ == "__main__":
    main(chosen_specs())
