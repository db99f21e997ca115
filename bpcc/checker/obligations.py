"""The obligations that together prove the guarantee. docs/proof.md walks through them."""

from bpcc.balls import high_precision, in_balls
from bpcc.checker.features import features_of, unargued
from bpcc.estimators.observer.proof.obligations import ObserverProof
from bpcc.estimators.ranges.proof.obligations import RangesProof, attempted
from bpcc.estimators.ranges.watch import Watch, watched_equations
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant, Realisation
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.checks import Obligation, obligations_of
from bpcc.proof.exact.start import Start
from bpcc.proof.sampling.cells import whole_period
from bpcc.proof.witness import Witness
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from bpcc.safe_sets.ellipsoids.proof.obligations import EllipsoidsProof
from bpcc.safe_sets.walls.proof.obligations import WallsProof
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.step.constants import Constants
from bpcc.step.counts import Counts


def every_obligation(
    plant: Plant, bounds: Bounds, constants: Constants, witness: Witness
) -> list[Obligation]:
    """`bounds` must be those of these constants. Raises ArithmeticError if a further one cannot be formed."""
    passing = bounds.transient_set if constants.transient else None
    estimator = ObserverProof(plant, in_balls(constants), bounds.analysis, bounds.steady_parts, passing)
    return obligations_of(EllipsoidsProof(plant, bounds, constants, witness), estimator)


def check_walls(equations: Equations, pair: WallPair) -> list[Obligation]:
    """docs/walls.md walks through these."""
    if equations.plant.is_discrete:
        return [Obligation("features", False, None, "walls have no argument for discrete time")]
    if not all(term.is_enclosed for term in equations.plant.terms):
        return [Obligation("region", False, None, "the states of rest come from a false enclosure")]
    schedule, start = pair.schedule(equations.plant), Start(equations, pair.walls.margins)
    estimator = RangesProof(equations, pair.tracking, schedule, pair.ports.sensor_span, start)
    return obligations_of(estimator, WallsProof(equations, pair, estimator))


def check_watch(plant: Plant, watch: Watch) -> Obligation:
    equations = watched_equations(plant, watch.has_states)
    proof = RangesProof(equations, watch.tracking, watch.schedule(plant), watch.absurd, Start(equations))
    return attempted(
        "watch", "its ranges hold their signals, so it raises no false alarm", proof.check_as_a_watch
    )


def check(
    plant: Plant, realisation: Realisation, constants: Constants, witness: Witness, counts: Counts
) -> list[Obligation]:
    if refused := unargued(features_of(plant, constants, witness)):
        return refused
    with high_precision():
        model = enclose(plant, realisation, witness.directions)
        period = whole_period(model, witness.halvings, witness.fit, witness.trends)
        bounds = Bounds(plant, period, in_balls(constants), in_balls(witness), counts)
        return every_obligation(plant, bounds, constants, witness)
