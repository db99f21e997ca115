"""From a plant to a design whose walls are kept by laws."""

from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.checker.obligations import check_walls
from bpcc.design.blueprint import Search
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.estimators.ranges.proof.formulas import UnprovedError
from bpcc.estimators.ranges.search.gains import Operating, best_gains
from bpcc.estimators.ranges.search.plan import Plan
from bpcc.model.dynamics.batch import Batch
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.proof.exact.start import Margins, set_sides
from bpcc.safe_sets.walls.search.box import Box
from bpcc.safe_sets.walls.search.laws import LawSearch, features_of
from bpcc.safe_sets.walls.search.safe_set import SafeSet
from bpcc.safe_sets.walls.search.steering import steered_limits, steered_sets
from bpcc.safe_sets.walls.walls import Law, WallPair
from bpcc.search.effort import Effort
from bpcc.search.walls.filters import Bench
from bpcc.search.walls.pairs import Joined
from bpcc.search.walls.rests import Rests, allowed_corners
from bpcc.search.walls.starts import margins_to_try, wider_starts
from bpcc.search.walls.steered_trial import SteeredTrial

_REST_SHARES = (1, 0.97, 0.93, 0.85, 0.7)
_SPARES = (0.01, 0.025, 0.06)  # of the inputs' range, for each try at a proof
_SUBSTEPS = 4  # where a hidden state is read off a measured one, whose motion within a stage then blurs it
_MOST_ESTIMATORS = 8


class _StartError(UnprovedError):
    """A narrower start may do."""


@np.errstate(all="ignore")
def steered_design(plant: Plant, effort: Effort) -> WallBlueprint:
    """Raises ArithmeticError."""
    effort.progress("looking for laws")
    first, failure = Batch(Equations(plant, plant.realisation)), ArithmeticError()
    limits = list(steered_limits(first).values())
    for margins in takewhile(lambda _: not effort.give_up(), margins_to_try(first, limits)):
        # An input that steers needs room to do so in.
        shares = _REST_SHARES[not set_sides(first.equations) :] if plant.wakes_anywhere else ()
        wider = wider_starts(plant, first, Box(first, limits, 0.01), limits, margins, shares, lambda own: own)
        for batch in (*islice(wider, 1), first):
            try:
                return _designed(batch, margins)
            except _StartError as error:
                failure = error
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                failure = (
                    error if isinstance(error, ArithmeticError) else ArithmeticError("its equations overflow")
                )
                break
    raise failure


def _designed(batch: Batch, margins: Margins) -> WallBlueprint:
    equations, spares, estimators = batch.equations, list(_SPARES), 0
    failure, widths = ArithmeticError("no law was found that keeps the limits"), dict[sympy.Expr, float]()
    for safe_set in steered_sets(batch, margins):
        features = features_of(equations, safe_set)
        search = LawSearch(batch, safe_set, features)
        # The last estimator is much like the next, and far quicker to ask.
        if search.laws(0.8 * np.array([widths.get(each, 0) for each in features]), spares[0]) is None:
            continue
        rests, estimators = (
            Rests(batch, safe_set.box.ends, allowed_corners(batch, safe_set.start)),
            estimators + 1,
        )
        joined = _joined(rests, safe_set)
        widths = dict(zip(features, joined.widths(map(joined.formula, features)), strict=True))
        while spares and (weights := search.laws(np.array([*widths.values()]), spares[0])) is not None:
            pair = _with_laws(joined, search, weights, features)
            if not (failed := [each for each in check_walls(equations, pair) if not each.holds]):
                return _tried(rests, joined, pair)
            if failed[0].name == "start":
                raise _StartError(failed[0].statement)
            failure = UnprovedError(failed[0].statement)
            del spares[0]
        if not spares or estimators == _MOST_ESTIMATORS:
            break
    raise failure


def _joined(rests: Rests, safe_set: SafeSet) -> Joined:
    batch, plan = rests.batch, Plan(rests.batch.equations, safe_set.spans)
    points = safe_set.box.samples(np.random.default_rng(0), 400)
    sizes = (
        np.ptp(batch.rows([wall.meaning for wall in safe_set.walls.walls if wall.inputs])(*points), axis=1)
        / 2
    )
    period, spans = float(batch.equations.plant.period), rests.sizes[: rests.order]
    gains = best_gains(_at_work(rests, period / _SUBSTEPS), plan.noises, spans, period / _SUBSTEPS)
    plan.observe(gains)
    return Joined(plan, safe_set, sizes + 1e-300, _SUBSTEPS if gains.any() else 1)


def _at_work(rests: Rests, seconds: float) -> list[Operating]:
    """At each corner of the params, a little way from the middle rest in each state, and far from it in
    each input.
    """
    axis, batch, found = rests.axes[0], rests.batch, []
    equations, shift = (
        batch.equations,
        np.where(np.arange(len(rests.sizes)) < rests.order, 0.1, 0.3) * rests.sizes,
    )
    widths = np.ptp(batch.unknown_ends, axis=1)
    for index, symbol in equations.followed.items():
        widths[[*equations.unknowns].index(symbol)] = 2 * equations.plant.sensors[index].noise
    late = float(equations.plant.timing.jitter / equations.plant.period) * np.ptp(batch.input_ends, axis=1)
    points = rests.at(axis.state, axis.middle, rests.unknowns) + shift[:, None]
    for point, unknowns, slopes in zip(
        points.T, rests.unknowns.T, rests.slopes(points, rests.unknowns), strict=True
    ):
        x, u = np.split(point[:, None], [rests.order])
        rates = batch.rates(x, u, unknowns[:, None])
        nudged = batch.rates(np.tile(x, len(widths)), u, unknowns[:, None] + 1e-3 * np.diag(widths))
        doubts = np.hstack([1e3 * (nudged - rates), slopes[:, rests.order :] * late]) / 2
        found.append(
            Operating(
                slopes[:, : rests.order], doubts, 1 / rests.sizes[: rests.order], abs(rates[:, 0]) * seconds
            )
        )
    return found


def _with_laws(joined: Joined, search: LawSearch, weights: Array, features: list[sympy.Expr]) -> WallPair:
    ports = joined.pair.ports
    meanings = [
        sympy.Add(*(sympy.Rational(f"{w:.6g}") * f for w, f in zip(row, features, strict=True)))
        for row in weights
    ]
    formulas = list(map(joined.formula, meanings))
    errors = search.errors(weights, joined.widths(formulas))
    ends = zip(ports.input_low.tolist(), ports.input_high.tolist(), strict=True)
    laws = tuple(map(Law, meanings, formulas, ends, errors.tolist()))
    return replace(joined.pair, walls=replace(joined.pair.walls, laws=laws))


def _tried(rests: Rests, joined: Joined, pair: WallPair) -> WallBlueprint:
    equations, trial = rests.batch.equations, SteeredTrial(rests, Bench(rests.batch, joined), pair)
    tried, frequencies = trial.tried()
    search = Search(
        hold=float(tried.holds.min()),
        swing=float(tried.swings.min()),
        frequency=float(frequencies.min()),
        axes=np.column_stack([tried.holds, tried.swings, frequencies]),
        axis_names=tuple(equations.states[axis.state].name for axis in rests.axes),
        waking=tried.waking,
    )
    return WallBlueprint(
        plant=equations.plant,
        realisation=equations.realisation,
        search=search,
        pair=tried.pair,
        drill=trial.drill(tried),
    )
