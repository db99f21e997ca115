"""From a plant to a design whose fallback is off."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from bpcc.checker.obligations import check_off
from bpcc.design.blueprint import Search
from bpcc.design.off import Drill, OffBlueprint
from bpcc.estimators.ranges.proof.formulas import UnprovedError
from bpcc.estimators.ranges.search.gains import best_gains
from bpcc.estimators.ranges.search.plan import Plan
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.equations import Equations
from bpcc.model.passes.coordinates import realise
from bpcc.model.passes.off_holds import with_off_holds
from bpcc.model.passes.rests import plain_sensors, with_rests
from bpcc.model.plant import Plant, Realisation, RestRange
from bpcc.safe_sets.walls.search.safe_set import SafeSet, find_safe_set
from bpcc.search.off.drill import at_full_input
from bpcc.search.off.filters import Bench
from bpcc.search.off.pairs import Joined
from bpcc.search.off.paths import Course, Path, long_run
from bpcc.search.off.trial import Tried, try_out

_WORTH_LEARNING, _WORTH_ITS_COST = 0.93, 0.01  # a hold, and a gain in it
_REST_SHARES = (1, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.25)


@np.errstate(all="ignore")
def off_design(plant: Plant, may_look_ahead: bool, progress: Callable[[str], None]) -> OffBlueprint:
    """Raises ArithmeticError."""
    failures = list[ArithmeticError]()
    for realisation in _realisations(plant):
        try:
            batch = Batch(Equations(with_off_holds(plant), realisation))
            safe_set = find_safe_set(batch, may_look_ahead)
            if plant.wakes_anywhere:
                batch, safe_set = next(_with_wider_starts(plant, batch, safe_set), (batch, safe_set))
            progress("choosing what to estimate")
            return _designed(batch, safe_set)
        except ArithmeticError as failure:
            failures.append(failure)
        except np.linalg.LinAlgError:
            failures.append(ArithmeticError("its equations overflow"))
    raise failures[0]


def _realisations(plant: Plant) -> Iterator[Realisation]:
    """Ranges lose nothing along a chain of lags."""
    if plant.order > 1 and (lags := realise(plant, "lags")):
        yield lags
    yield plant.realisation


def _with_wider_starts(plant: Plant, batch: Batch, safe_set: SafeSet) -> Iterator[tuple[Batch, SafeSet]]:
    """At rest with the first sensors anywhere in a share of what they can read, the widest first."""
    equations, rng, sensors = batch.equations, np.random.default_rng(0), plain_sensors(plant)
    x, u, unknowns = safe_set.box.samples(rng, 400)
    readings = batch.rows(equations.readings)
    values = readings(x, u, unknowns) - readings(0 * x, u, unknowns)
    walls = batch.rows([*safe_set.limits.values(), *(wall.meaning for wall in safe_set.walls.walls)])

    def widened(share: float, count: int) -> Batch | None:
        ends = [
            (i, share * min(values[i].min(), 0), share * max(values[i].max(), 0)) for i in sensors[:count]
        ]
        rests = tuple(RestRange(i, float(f"{low:.3g}"), float(f"{high:.3g}")) for i, low, high in ends)
        with contextlib.suppress(ArithmeticError, ValueError):
            return Batch(Equations(with_off_holds(with_rests(plant, rests)), equations.realisation))
        return None

    count = next((count for count in range(1, len(sensors) + 1) if widened(1, count)), 0)
    for wider in filter(None, (widened(share, count) for share in (_REST_SHARES if count else ()))):
        unknowns = at_corners(rng, wider.unknown_ends, 400)
        with contextlib.suppress(ArithmeticError):
            if walls(wider.starts(rng, unknowns), u, unknowns).max(initial=0) <= 1e-12:
                yield wider, find_safe_set(wider, may_look_ahead=True)


def _plans(course: Course, safe_set: SafeSet, paths: list[Path]) -> Iterator[Plan]:
    """The cheapest first."""
    batch, plan = course.batch, Plan(course.batch.equations, safe_set.spans)
    points = [point for path in paths for point in course.operating(path)]
    sizes = np.ptp(safe_set.box.ends, axis=1) + 1e-300
    plan.observe(best_gains(points, plan.noises, sizes, float(batch.equations.plant.period)))
    yield plan
    if batch.is_linear and 0 < len(plan.noises) < len(sizes):
        plan, nominal = Plan(batch.equations, safe_set.spans), batch.unknown_ends.mean(axis=1, keepdims=True)
        *_, (_, rest) = long_run(batch, paths[0].x[0][:, :1], course.offs, nominal)
        if np.isfinite(rest).all() and plan.learn(np.where(abs(rest[:, 0]) > 1e-9 * sizes, rest[:, 0], 0)):
            yield plan


def _designed(batch: Batch, safe_set: SafeSet) -> OffBlueprint:
    equations, course = batch.equations, Course(batch, safe_set)
    paths = [course.gentle(group) for group in course.groups()] if len(course.seconds) else []
    found = list[tuple[Bench, Tried]]()
    for plan in _plans(course, safe_set, paths):
        with contextlib.suppress(ArithmeticError) if found else contextlib.nullcontext():
            joined = Joined(plan, safe_set, course.sizes[:, 0])
            if failed := [each for each in check_off(equations, joined.pair) if not each.holds]:
                raise UnprovedError(failed[0].statement)
            tried = try_out(course, bench := Bench(batch, joined), joined.pair, paths)
            if not found or tried.holds.min() > found[-1][1].holds.min() + _WORTH_ITS_COST:
                found.append((bench, tried))
        if found[-1][1].holds.min(initial=1) >= _WORTH_LEARNING:
            break
    bench, tried = found[-1]
    frequencies = 1 / course.seconds
    search = Search(
        hold=float(tried.holds.min(initial=1)),
        swing=float(tried.swings.min(initial=1)),
        frequency=float(frequencies.min(initial=1 / float(equations.plant.period))),
        axes=np.column_stack([tried.holds, tried.swings, frequencies]),
        axis_names=tuple(equations.sides[side].limit.name for side in safe_set.tested_sides),
        waking=tried.waking,
    )
    drill = at_full_input(course, bench, tried) if paths else Drill(0, 0, True, (), 0)
    return OffBlueprint(
        plant=equations.plant, realisation=equations.realisation, search=search, pair=tried.pair, drill=drill
    )
