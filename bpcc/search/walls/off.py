"""From a plant to a design whose fallback is off."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from bpcc.checker.obligations import check_walls
from bpcc.design.blueprint import Search
from bpcc.design.walls.blueprint import Drill, WallBlueprint
from bpcc.estimators.ranges.proof.formulas import UnprovedError
from bpcc.estimators.ranges.search.gains import best_gains
from bpcc.estimators.ranges.search.plan import Plan
from bpcc.model.dynamics.batch import Batch
from bpcc.model.equations import Equations
from bpcc.model.passes.coordinates import realise
from bpcc.model.passes.off_holds import with_off_holds
from bpcc.model.plant import Plant, Realisation
from bpcc.safe_sets.walls.search.safe_set import SafeSet, find_safe_set
from bpcc.search.walls.drill import at_full_input
from bpcc.search.walls.filters import Bench
from bpcc.search.walls.pairs import Joined
from bpcc.search.walls.paths import Course, Path, long_run
from bpcc.search.walls.starts import margins_to_try, wider_starts
from bpcc.search.walls.trial import Tried, try_out

_WORTH_LEARNING, _WORTH_ITS_COST = 0.93, 0.01  # a hold, and a gain in it
_REST_SHARES = (1, 0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.25)


@np.errstate(all="ignore")
def off_design(plant: Plant, may_look_ahead: bool, progress: Callable[[str], None]) -> WallBlueprint:
    """Raises ArithmeticError."""
    failures = list[ArithmeticError]()
    for realisation in _realisations(plant):
        try:
            batch = Batch(Equations(with_off_holds(plant), realisation))
            batch, safe_set = _with_its_start(plant, batch, may_look_ahead)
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


def _with_its_start(plant: Plant, batch: Batch, may_look_ahead: bool) -> tuple[Batch, SafeSet]:
    """The widest that off keeps safe, if the spec leaves that open."""
    limits = [side.excess for side in batch.equations.sides]
    *fewer, most = margins_to_try(batch, limits)
    for margins in (*fewer, most):
        with contextlib.suppress(ArithmeticError) if margins is not most else contextlib.nullcontext():
            first = find_safe_set(batch, margins, may_look_ahead)
            break
    walls, shares = (
        [*first.limits.values(), *(wall.meaning for wall in first.walls.walls)],
        _REST_SHARES * plant.wakes_anywhere,
    )
    for wider in wider_starts(plant, batch, first.box, walls, margins, shares, with_off_holds):
        with contextlib.suppress(ArithmeticError):
            return wider, find_safe_set(wider, margins, may_look_ahead=True)
    return batch, first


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


def _designed(batch: Batch, safe_set: SafeSet) -> WallBlueprint:
    equations, course = batch.equations, Course(batch, safe_set)
    paths = [course.gentle(group) for group in course.groups()] if len(course.seconds) else []
    found = list[tuple[Bench, Tried]]()
    for plan in _plans(course, safe_set, paths):
        with contextlib.suppress(ArithmeticError) if found else contextlib.nullcontext():
            joined = Joined(plan, safe_set, course.sizes[:, 0])
            if failed := [each for each in check_walls(equations, joined.pair) if not each.holds]:
                raise UnprovedError(failed[0].statement)
            tried = try_out(course, bench := Bench(batch, joined), joined.pair, paths)
            if not found or tried.holds.min() > found[-1][1].holds.min() + _WORTH_ITS_COST:
                found.append((bench, tried))
        if found[-1][1].holds.min(initial=1) >= _WORTH_LEARNING:
            break
    bench, tried = found[-1]
    frequencies = 1 / course.seconds
    axes = np.column_stack([tried.holds, tried.swings, frequencies])
    names = np.array([equations.sides[side].limit.name for side in safe_set.tested_sides])
    search = Search(
        hold=float(tried.holds.min(initial=1)),
        swing=float(tried.swings.min(initial=1)),
        frequency=float(frequencies.min(initial=1 / float(equations.plant.period))),
        axes=np.array([axes[names == name].min(axis=0) for name in dict.fromkeys(names)]).reshape(-1, 3),
        axis_names=tuple(dict.fromkeys(names.tolist())),
        waking=tried.waking,
    )
    drill = at_full_input(course, bench, tried) if paths else Drill(0, 0, True, (), 0)
    return WallBlueprint(
        plant=equations.plant, realisation=equations.realisation, search=search, pair=tried.pair, drill=drill
    )
