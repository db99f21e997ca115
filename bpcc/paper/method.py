"""From a spec to the paper's barrier pair, identifier and thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.subject import Overrides, Spec, read_plant
from bpcc.errors import InputError, NoDesignError
from bpcc.model.located_errors import spec_error
from bpcc.model.plant import Plant
from bpcc.paper.barrier import BarrierPair, pair_margins
from bpcc.paper.identifier import Identifier
from bpcc.paper.plant import PaperPlant, paper_plant

_RESIDUAL, _RELEASE, _ENGAGE = 0.5, 0.95, 0.99


@dataclass(frozen=True)
class PaperDesign:
    plant: PaperPlant
    pair: BarrierPair
    identifier: Identifier
    error_radius: float  # r_e
    error_rate: float  # μ_e
    engage: float
    release: float

    def margins(self) -> dict[str, float]:
        """By how much each inequality of the method holds. All are positive in a design from `design`."""
        error = self.identifier.margin(self.pair.error_metric, self.error_rate, self.error_radius)
        return pair_margins(self.plant, self.pair) | {"error": error}

    def bound(self, filtered_output: Array, filtered_input: Array, controller_state: Array) -> float:
        """B̄: the largest B over the vertices of δ, plus r_e."""
        centre, spreads = self.identifier.estimate(filtered_output, filtered_input)
        vertices = centre + self.plant.vertices @ spreads
        return float(self.pair.value(vertices, controller_state).max() + self.error_radius)

    def engaged(self, bound: float, was_engaged: bool) -> bool:
        """The hysteresis switch: whether the safety controller is in charge."""
        return bound >= (self.release if was_engaged else self.engage)


def design(
    spec: Spec | Plant,
    overrides: Overrides | None = None,
    *,
    mu_w: float | None = None,
    mu: Sequence[float] | None = None,
) -> PaperDesign:
    """The paper's design for spec text or a path. Multipliers that are left out are searched for.

    Raises SpecError for a plant outside the paper's form, and NoDesignError if no design is found.
    """
    from bpcc.paper.pair_search import find_design

    if isinstance(spec, Plant) and overrides:
        raise InputError("`overrides` goes with spec text or a path")
    stated = spec if isinstance(spec, Plant) else read_plant(spec, overrides)
    plant = paper_plant(stated)
    residual, release, engage = _levels(stated)
    given = _checked_multipliers(plant, mu_w, mu)
    found = find_design(plant, residual, mu_w, given)
    if found is None:
        tried = "" if mu_w is None and mu is None else " with these multipliers"
        raise NoDesignError(
            f"{stated.filename}: the paper's LMIs gave no barrier pair{tried}. A larger `residual`, a wider "
            "input range, or a smaller disturbance or spread makes them easier."
        )
    pair, estimator = found.pair, found.estimator
    result = PaperDesign(plant, pair, estimator.identifier, estimator.radius, estimator.rate, engage, release)
    if failed := [name for name, margin in result.margins().items() if not margin > 0]:
        raise NoDesignError(
            f"{stated.filename}: the solver's result fails the recheck of: {', '.join(failed)}"
        )
    return result


def _levels(plant: Plant) -> tuple[float, float, float]:
    """ε and the two thresholds, in rising order."""
    switch, line = plant.switch, plant.lines.get("switch", plant.lines.get("residual", 1))
    if switch.blend and "switch" in {*plant.lines, *dict(plant.overrides)}:
        raise spec_error(
            plant, line, "the paper's switch does not blend", "remove `blend`, or use bpcc.compile"
        )
    engage = float(switch.engage or max(_ENGAGE, (1 + (switch.release or 0)) / 2))
    release = float(switch.release or engage * _RELEASE / _ENGAGE)
    residual = float(plant.residual or _RESIDUAL)
    if not residual < release:
        message = f"the paper needs the residual {residual:g} below the release threshold {release:g}"
        raise spec_error(plant, line, message, "set both `residual` and `switch`")
    return residual, release, engage


def _checked_multipliers(plant: PaperPlant, mu_w: float | None, mu: Sequence[float] | None) -> Array | None:
    count = plant.directions.shape[1]
    given = None if mu is None else np.ravel(mu)
    if given is not None and len(given) != count:
        raise InputError(f"`mu` needs one number for each direction, and the plant has {count}")
    values = np.array([1.0 if mu_w is None else mu_w, *([] if given is None else given)])
    if values.dtype.kind not in "iuf" or not ((values > 1e-100) & (values < 1e100)).all():
        raise InputError("`mu_w` and `mu` must be positive numbers")
    if given is not None and mu_w is not None and mu_w <= (least := given @ plant.output_weights**2):
        raise InputError(f"Proposition 1 is strict only if `mu_w` exceeds Σ μ_i (θ_i^y)², here {least:g}")
    return None if given is None else given.astype(float)
