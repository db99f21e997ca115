"""Which features the proof has an argument for, together. docs/proof.md gives each argument.

A pair that is not listed is refused, so a new feature meets no other until someone has argued for it.
"""

import itertools

from bpcc.model.plant import Plant
from bpcc.proof.checks import Obligation
from bpcc.proof.witness import Witness
from bpcc.step.constants import Constants

_ROUTES = {"delay states", "queue", "lateness"}
_TIMING = {*_ROUTES, "jitter", "dropout", "slew"}
_PLANT = {"discrete time", *_TIMING, "varying channels", "region"}
_REFINEMENTS = {"fit", "gauge", "trends", "patch"}
_UNARGUED = {"levels", "nonlinear limits"}  # with ellipsoids, even alone
_ARGUED_WITH_EARLIER = {
    "delay states": {"discrete time"},
    "queue": {"discrete time"},
    "lateness": {"discrete time", "delay states", "queue"},
    "jitter": _ROUTES,
    "dropout": {"discrete time", *_ROUTES, "jitter"},
    "slew": {"discrete time", *_ROUTES, "jitter", "dropout"},
    "varying channels": {"discrete time", *_TIMING},
    "region": {"discrete time", *_TIMING, "varying channels"},
    "fit": _TIMING,
    "gauge": {*_PLANT, "fit"},
    "trends": _PLANT - {"discrete time"},
    "patch": {*_PLANT, "gauge", "trends"},
    "funnel": {*_PLANT, *_REFINEMENTS} - {"queue"},
    "wake": {*_PLANT, *_REFINEMENTS, "funnel"},
    "hand-back": {*_PLANT, *_REFINEMENTS, "funnel", "wake"} - {"queue"},
}


def features_of(plant: Plant, constants: Constants, witness: Witness) -> list[str]:
    used = {
        "levels": any(u.levels for u in plant.inputs),
        "nonlinear limits": plant.system.places.nonlinear_limits,
        "discrete time": plant.is_discrete,
        "delay states": plant.timing.route.states,
        "queue": plant.timing.route.queued,
        "lateness": plant.timing.lateness[1],
        "jitter": plant.timing.jitter,
        "dropout": plant.has_dropouts,
        "slew": plant.slow_inputs,
        "varying channels": len(witness.directions.varying),
        "region": plant.terms,
        "fit": witness.fit,
        "gauge": len(witness.gauge),
        "trends": witness.trends,
        "patch": any(pair.patch for pair in witness.pairs),
        "funnel": witness.funnel > 0,
        "wake": constants.wake,
        "hand-back": any(pair.hand_back for pair in witness.pairs),
    }
    return [name for name, is_used in used.items() if is_used]


def unargued(features: list[str]) -> list[Obligation]:
    """One that fails for each pair without an argument."""
    if alone := sorted(_UNARGUED.intersection(features)):
        return [Obligation("features", False, None, f"ellipsoids have no argument for {alone[0]}")]
    return [
        Obligation("features", False, None, f"the proof has no argument for {later} with {earlier}")
        for earlier, later in itertools.combinations(features, 2)
        if earlier not in _ARGUED_WITH_EARLIER[later]
    ]
