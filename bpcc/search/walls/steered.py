"""From a plant to a design whose walls are kept by laws."""

from dataclasses import replace
from functools import partial
from itertools import product, takewhile
from typing import NamedTuple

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
from bpcc.proof.exact.ranges import Ranges
from bpcc.proof.exact.start import Margins, Start, set_sides
from bpcc.safe_sets.walls.search.box import Box
from bpcc.safe_sets.walls.search.duties import Features
from bpcc.safe_sets.walls.search.faces import Faces
from bpcc.safe_sets.walls.search.laws import features_of, scheduled
from bpcc.safe_sets.walls.search.outline import Outline, steered_limits
from bpcc.safe_sets.walls.search.safe_set import SafeSet, actuators_of
from bpcc.safe_sets.walls.search.shaping import Shaper
from bpcc.safe_sets.walls.search.survey import Survey
from bpcc.safe_sets.walls.walls import Law, WallPair, Walls
from bpcc.search.effort import Effort
from bpcc.search.walls.filters import Bench
from bpcc.search.walls.motions import motions_of
from bpcc.search.walls.pairs import Joined
from bpcc.search.walls.rests import Rests, allowed_corners
from bpcc.search.walls.starts import margins_to_try, wider_starts
from bpcc.search.walls.steered_trial import SteeredTrial, chatter_cost

_REST_SHARES = (1, 0.97, 0.93, 0.85, 0.7)
_SPARES = (0.01, 0.025, 0.05, 0.08)  # of the inputs' range, for each try at a proof
_STEPS = 30  # of growth at a time
_MOST_GROWTHS = 3  # for each try at a proof
_QUICK_STATES, _FEW_STATES = 2, 3
_GOOD = (0.9, 0.8)  # the lower where a step is long
_BOX_SPARE = 0.06
_SUBSTEPS = 4  # of a period, where a hidden state is read off a measured one
# The gains that do so are chosen near rest. A sharpened estimator also has larger ones, and trapezoids.
_HASTE, _WORTH = 2.0, 0.8
_SHARP, _BLIND = 0.1, 0.7  # of a state's range
_OUTSETS = (
    (20, True),
    (45, False),
    (10, False),
    (100, True),
)  # the first lead in samples, and whether to grow at once
_NO_LAW = "no law was found that keeps the limits"


@np.errstate(all="ignore")
def steered_design(plant: Plant, effort: Effort, is_last_resort: bool = True) -> WallBlueprint:
    """Raises ArithmeticError."""
    effort.progress("looking for laws")
    if plant.slow_inputs or any(u.levels for u in plant.inputs):
        raise ArithmeticError("a law cannot steer an input with levels or a slew")
    batch, failure = Batch(Equations(plant, plant.realisation)), ArithmeticError(_NO_LAW)
    limits, sample = steered_limits(batch), float(plant.period + plant.timing.most)
    tries = product(
        _OUTSETS[: None if is_last_resort or plant.order <= _QUICK_STATES else 2],
        margins_to_try(batch, [*limits.values()]),
    )
    # The proof's work grows fast with the states, and falls as the margin grows.
    spares = list(_SPARES[2:] if plant.order > _FEW_STATES else _SPARES[:3])
    found = list[tuple[float, WallBlueprint]]()
    for (samples, is_eager), margins in takewhile(lambda _: spares and not effort.give_up(), tries):
        try:
            found.append(_Steering(batch, limits, margins, samples * sample, effort).design(is_eager, spares))
        except ArithmeticError as error:
            failure = error
        except np.linalg.LinAlgError:
            failure = ArithmeticError("its equations overflow")
        # The search is local, and where it is quick, another outset may well do better.
        if found and (
            found[-1][0] >= _GOOD[found[-1][1].pair.tracking.substeps > 1]
            or plant.order > _QUICK_STATES
            or effort.is_trial
        ):
            break
    if not found:
        raise failure
    return max(found, key=lambda each: each[0])[1]


class _Steering:
    def __init__(
        self, batch: Batch, limits: dict[int, sympy.Expr], margins: Margins, lead: float, effort: Effort
    ) -> None:
        self._batch, self._limits, self._margins = batch, limits, margins
        start = Start(batch.equations, margins)
        self._gains: Array | None = None
        self._is_sharpened = False
        self._box, self._corners = (
            Box(batch, [*limits.values(), *start.lasting], _BOX_SPARE),
            allowed_corners(batch, start),
        )
        self._start, self._effort = start, effort
        motions = motions_of(rests := Rests(batch, self._box.ends, self._corners), self._box, start, lead)
        outline = Outline(batch, limits, self._box, motions)
        features = features_of(batch, [*limits.values()], self._box.narrowed(motions.ends).bounds()[1])
        if batch.equations.plant.order > _QUICK_STATES:
            features += scheduled(batch, rests.axes[0].state, motions.nudged[:, 0])
        # Nothing bounds the rounding of a state that has no bound.
        unbounded = [batch.equations.states[index] for index, _ in self._box.harmless_ends]
        self._features = [each for each in features if not each.has(*unbounded)]
        self._faces = Faces(batch, start, self._box, motions, outline)
        self._survey = Survey(self._faces, self._box, Features(batch, self._features))
        self._shaper = Shaper(self._faces, self._survey)

    def design(self, is_eager: bool, spares: list[float]) -> tuple[float, WallBlueprint]:
        """With its worth. Each proof that fails uses up a spare."""
        shaper, failure = self._shaper, ArithmeticError(_NO_LAW)
        shaper.spare = spares[0]
        self._estimator(may_sharpen=self._batch.equations.plant.order > _QUICK_STATES)
        if not shaper.settle(is_eager):
            raise failure
        self._grow(0.2)
        self._estimator(may_sharpen=shaper.leans_on_estimate)
        self._grow(0.35)
        shaper.drop_guards()
        while spares and (mended := self._mended(spares[0])):
            self._tell(0.75)
            rests, joined = mended
            pair = self._with_laws(joined)
            if not (failed := [each for each in check_walls(rests.batch.equations, pair) if not each.holds]):
                self._tell(0.9)
                return _tried(rests, joined, pair)
            failure = UnprovedError(failed[0].statement)
            del spares[0]
            # Growth keeps the best set that it meets, and the one that is only mended may well be that.
            shaper.spare = (*spares, shaper.spare)[0]
            shaper.polish()
        raise failure

    def _mended(self, spare: float) -> tuple[Rests, Joined] | None:
        """A larger set has a wider estimate, so it is shaped again for that. The last round only mends."""
        self._shaper.spare = spare
        for growths_left in range(_MOST_GROWTHS, -1, -1):
            if growths_left:
                self._grow(0.5)
            if not (self._shaper.polish() and self._shaper.simplify()):
                return None
            found = self._estimator()
            if not self._shaper.is_let_down:
                break
        return found

    def _grow(self, done: float) -> None:
        self._tell(done)
        self._shaper.grow(_STEPS)

    def _tell(self, done: float) -> None:
        if self._effort.give_up():
            raise ArithmeticError(_NO_LAW)
        self._effort.progress(f"looking for laws: {done:.0%}")

    def _estimator(self, may_sharpen: bool = False) -> tuple[Rests, Joined]:
        """For the walls as they now are, and the widest start that they hold.

        The shaper is told its widths.
        """
        shaper, plant, margins = self._shaper, self._batch.equations.plant, self._margins
        walls = shaper.walls
        meanings = [wall.meaning for wall in walls]
        box = self._box.narrowed(self._faces.extents(), [*meanings, *self._start.lasting])
        # An input that steers needs room to do so in.
        shares = _REST_SHARES[not set_sides(self._batch.equations) :] if plant.wakes_anywhere else ()
        bounds, spans = box.bounds()
        batch = next(
            wider_starts(plant, self._batch, box, meanings, margins, shares, lambda own: own), self._batch
        )
        equations = batch.equations
        for expression in (*equations.rates, *equations.readings, *equations.limited):
            Ranges(spans)(expression)
        shape = Walls(bounds, walls, (), (), tuple(actuators_of(plant)), 1, 1, margins=tuple(margins))
        safe_set = SafeSet(shape, spans, box, self._limits, Start(equations, margins), is_steered=True)
        rests = Rests(batch, self._box.ends, self._corners)
        self._gains = _first_gains(rests, safe_set) if self._gains is None else self._gains
        estimator = partial(_estimator_of, rests, safe_set, self._features, self._gains)
        best = estimator(self._is_sharpened)
        if may_sharpen and not self._is_sharpened and self._gains.any() and _SHARP < best.vagueness < _BLIND:
            sharper = estimator(True)
            self._is_sharpened = bool(sharper.vagueness < _WORTH * best.vagueness)
            best = sharper if self._is_sharpened else best
        joined, widths = best.joined, best.widths
        shaper.expect(widths[: rests.order], widths[rests.order :])
        return rests, joined

    def _with_laws(self, joined: Joined) -> WallPair:
        ports = joined.pair.ports
        meanings = [
            sympy.Add(*(sympy.Rational(f"{w:.6g}") * f for w, f in zip(row, self._features, strict=True)))
            for row in self._survey.weights
        ]
        formulas = list(map(joined.formula, meanings))
        errors = self._survey.errors(joined.widths(formulas))
        ends = zip(ports.input_low.tolist(), ports.input_high.tolist(), strict=True)
        laws = tuple(map(Law, meanings, formulas, ends, errors.tolist()))
        return replace(joined.pair, walls=replace(joined.pair.walls, laws=laws))


class _Estimator(NamedTuple):
    joined: Joined
    widths: Array  # of the states, and then of the features
    vagueness: float  # the largest of a state's, as a share of its range


def _first_gains(rests: Rests, safe_set: SafeSet) -> Array:
    equations, spans = rests.batch.equations, np.ptp(safe_set.box.ends, axis=1)
    seconds, noises = float(equations.plant.period) / _SUBSTEPS, Plan(equations, safe_set.spans).noises
    return best_gains(_at_work(rests, spans, seconds), noises, spans, seconds)


def _estimator_of(
    rests: Rests, safe_set: SafeSet, features: list[sympy.Expr], gains: Array, is_sharpened: bool
) -> _Estimator:
    batch, plan = rests.batch, Plan(rests.batch.equations, safe_set.spans)
    points = safe_set.box.samples(np.random.default_rng(0), 400)
    sizes = (
        np.ptp(batch.rows([wall.meaning for wall in safe_set.walls.walls if wall.inputs])(*points), axis=1)
        / 2
    )
    spans = np.ptp(safe_set.box.ends, axis=1)
    for haste in (1, _HASTE)[: 1 + is_sharpened]:
        rounded = np.vectorize(lambda gain: float(f"{gain:.2g}"), otypes=[float])(haste * gains)
        plan.observe(rounded, is_carried=is_sharpened)
    joined = Joined(plan, safe_set, sizes + 1e-300, _SUBSTEPS if gains.any() else 1)
    widths = joined.widths(map(joined.formula, [*batch.equations.states, *features]))
    return _Estimator(
        joined,
        widths,
        np.delete(widths[: rests.order] / spans, [index for index, _ in safe_set.box.open_ends]).max(
            initial=0
        ),
    )


def _at_work(rests: Rests, spans: Array, seconds: float) -> list[Operating]:
    """At each corner of the params, a little way from the middle rest in each state, and far from it in
    each input.
    """
    axis, batch, found = rests.axes[0], rests.batch, []
    equations, shift = (
        batch.equations,
        np.append(0.1 * spans, 0.4 * rests.sizes[rests.order :]),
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
        found.append(Operating(slopes[:, : rests.order], doubts, 1 / spans, abs(rates[:, 0]) * seconds))
    return found


def _tried(rests: Rests, joined: Joined, pair: WallPair) -> tuple[float, WallBlueprint]:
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
    return search.hold - float(chatter_cost(np.array(trial.roughness))), WallBlueprint(
        plant=equations.plant,
        realisation=equations.realisation,
        search=search,
        pair=tried.pair,
        drill=trial.drill(tried),
    )
