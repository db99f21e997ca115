"""Find the likeliest point, from ranges that may be rough or even wrong."""

from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.logs.identification.likelihood import Likelihood, Trial
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME
from bpcc.logs.identification.unknowns import Space
from bpcc.logs.recordings.records import thinned

Progress = Callable[[str], None]

DEVIATIONS = 3  # a point is ruled out if it is this many standard deviations less likely than the best
_FIRST_SAMPLES, _MOST_SAMPLES = 2000, 100_000
_CANDIDATES, _STARTS, _DEAD_TIMES = 32, 3, 24
_WIDENINGS = 6
_NUDGE = 1e-5
_CLOSE_ENOUGH = 0.02  # of the misfit


@dataclass(frozen=True)
class Estimate:
    """A point with the problem that it belongs to."""

    likelihood: Likelihood
    space: Space
    trial: Trial
    slack: bool = False
    loads_are_held: bool = False  # the likeliest ones would swing beyond the ranges that were given

    @property
    def values(self) -> dict[str, float]:
        return self.space.values(self.trial.point)

    @property
    def redundancy(self) -> float:
        """How many errors in a row count as one. It is 1 if they are white, and more if the model is off."""
        worst = 1.0
        for errors in np.nan_to_num(np.vstack(self.trial.errors)).T:
            echo = np.fft.irfft(abs(np.fft.rfft(errors, 2 * len(errors))) ** 2)[: len(errors) // 2]
            worst = max(worst, 2 * echo[: np.argmax(np.append(echo, 0) <= 0)].sum() / (echo[0] + 1e-300) - 1)
        return worst

    @property
    def threshold(self) -> float:
        """A larger rise of the misfit is no chance."""
        return DEVIATIONS**2 * self.redundancy

    def at(self, point: Array) -> "Estimate":
        """Raises FloatingPointError."""
        point = point.clip(self.space.low, self.space.high)
        return replace(self, trial=self.likelihood.settled(self.space, point, self.trial, self.slack))

    def on(self, likelihood: Likelihood) -> "Estimate":
        """The same point, on other records."""
        point = self.trial.point
        near = None
        if likelihood.stepper.plant.varying:
            loose = point.copy()
            loose[self.space.blocks.slack] = 0
            near = likelihood.settled(self.space, loose, None, True)
        trial = likelihood.settled(self.space, point, near, self.slack)
        return replace(self, likelihood=likelihood, trial=trial)

    def nudged(self, indices: Iterable[int]) -> tuple[Trial, list[tuple[float, Trial]]]:
        """A trial here, and for each index a small step and the trial that it leads to."""
        point, found = self.trial.point, []

        def trial(moved: Array) -> Trial:
            return self.likelihood.trial(self.space, moved, self.trial, self.slack)

        for index in indices:
            step = _NUDGE if point[index] + _NUDGE < self.space.high[index] else -_NUDGE
            found.append((step, trial(point + step * (np.arange(len(point)) == index))))
        return trial(point) if self.likelihood.stepper.plant.varying else self.trial, found

    def free(self, random_part: bool = True) -> Array:
        is_free = self.space.low + 4 * _NUDGE < self.space.high
        is_free[self.space.blocks.slack] &= self.slack
        is_free[self.space.count :] &= random_part
        return np.flatnonzero(is_free)


def descend(start: Estimate, steps: int = 40, random_part: bool = True, enough: float = -np.inf) -> Estimate:
    """Stops early once the misfit is down to `enough`."""
    free, best, origin = start.free(random_part), start, start.trial.point
    if not len(free) or start.trial.misfit <= enough or not start.trial.residuals.any():
        return start
    # A faint pull towards the start keeps what the records say nothing about from drifting off.
    size = float(np.linalg.norm(start.trial.residuals))
    pull = 0.1 / np.sqrt(start.trial.readings) * np.eye(len(free))

    def residuals(moved: Array) -> Array:
        nonlocal best
        point = origin.copy()
        point[free] += moved - 1
        try:
            found = best.at(point)
        except FloatingPointError:
            return np.full(len(start.trial.residuals) + len(free), 1e3)
        best = min(found, best, key=lambda each: each.trial.misfit)
        if best.trial.misfit <= enough:
            raise StopIteration
        return np.append(found.trial.residuals / size, scaled_pull() @ (moved - 1))

    def scaled_pull() -> Array:
        return pull * np.linalg.norm(best.trial.residuals) / size

    def slopes(_: Array) -> Array:
        here, nudged = best.nudged(free)
        columns = [(trial.residuals - here.residuals) / (step * size) for step, trial in nudged]
        return np.vstack([np.column_stack(columns), scaled_pull()])

    # The solver sizes its first step by the distance from 0, so the start is moved to 1.
    bounds = (
        1 + np.minimum(start.space.low - origin, 0)[free],
        1 + np.maximum(start.space.high - origin, 0)[free],
    )
    with suppress(FloatingPointError, StopIteration):
        tolerance = _CLOSE_ENOUGH / start.trial.readings
        least_squares(
            residuals, np.ones(len(free)), slopes, bounds, ftol=tolerance, gtol=None, max_nfev=steps
        )
    return best


def _tried(start: Estimate, points: Iterable[Array]) -> list[Estimate]:
    """Those at which the equations are defined, the likeliest first."""
    found = []
    for point in points:
        with suppress(FloatingPointError):
            found.append(start.at(point))
    return sorted(found, key=lambda each: each.trial.misfit)


def _best(estimates: Iterable[Estimate]) -> Estimate:
    return min(estimates, key=lambda each: each.trial.misfit)


def _with_dead_time_scanned(found: Estimate, random_part: bool = True) -> Estimate:
    """A dead time has a local optimum wherever the inputs nearly repeat."""
    symbols = {str(symbol) for symbol in found.likelihood.stepper.plant.timing.dead_time.free_symbols}
    for index, own in enumerate(found.space.unknowns):
        low, high = found.space.low[index], found.space.high[index]
        if own.name in (*symbols, ADDED_DEAD_TIME) and low < high:
            points = np.tile(found.trial.point, (_DEAD_TIMES, 1))
            points[:, index] = low + (high - low) * np.linspace(0, 1, _DEAD_TIMES) ** (1 if own.is_log else 2)
            found = _best([found, *(descend(each, 12, random_part) for each in _tried(found, points)[:1])])
    return found


def widened(found: Estimate, kept: Set[str]) -> Estimate:
    """Looks beyond each end that the point presses on, and keeps the room if the records clearly want it."""
    for _ in range(_WIDENINGS):
        space, point = found.space, found.trial.point
        for index in (i for i in found.free(random_part=False) if space.unknowns[i].name not in kept):
            room = 0.01 * (found.space.high[index] - found.space.low[index])
            if side := int(point[index] > space.high[index] - room) - int(
                point[index] < space.low[index] + room
            ):
                space = space.wider(index, side)
        if np.array_equal([space.low, space.high], [found.space.low, found.space.high]):
            break
        wider = descend(replace(found, space=space))
        if wider.trial.misfit > found.trial.misfit - 2 * wider.threshold:
            break
        # Room that it did not move into is given up again.
        point = wider.trial.point
        low = np.where(point < found.space.low, space.low, found.space.low)
        high = np.where(point > found.space.high, space.high, found.space.high)
        found = replace(wider, space=replace(space, low=low, high=high))
    return found


def _first_estimate(likelihood: Likelihood, space: Space, points: Array) -> Estimate:
    for point in points:
        with suppress(FloatingPointError):
            return Estimate(likelihood, space, likelihood.settled(space, point, None, True), True)
    raise InputError(
        "the equations overflow or are undefined along the log, wherever the params were tried. "
        "Check the units of the columns, and narrow the ranges."
    )


def _candidates(space: Space) -> Array:
    """The middle of the ranges, and then points spread over them."""
    points = np.tile((space.low + space.high) / 2, (_CANDIDATES + 1, 1))
    if space.count:
        picks = qmc.Sobol(space.count, seed=0).random(_CANDIDATES)
        points[1:, : space.count] += (picks - 0.5) * (space.high - space.low)[: space.count]
    points[:, [i for i, own in enumerate(space.unknowns) if own.name == ADDED_DEAD_TIME]] = 0
    points[:, space.blocks.stir] = -1
    return points


def _released(rough: Estimate, steps: int) -> Estimate:
    """The loads take over from the push, so they start again from a size at which they can."""
    point, stir = rough.trial.point.copy(), rough.space.blocks.stir
    point[stir] = point[stir].clip(-2)
    tried = _tried(replace(rough, slack=False), [point])
    return descend(tried[0], steps) if tried else rough


def _calm_start(start: Estimate) -> list[Estimate]:
    """By the equations alone. Free loads can hide a wrong dead time, by taking over from the inputs."""
    point = start.trial.point.copy()
    point[start.space.blocks.stir] = -np.inf
    tried = _tried(replace(start, slack=False), [point])
    return [_with_dead_time_scanned(descend(each, 10, False), False) for each in tried]


def quick_search(likelihood: Likelihood, space: Space) -> Estimate:
    """From the middle of the ranges alone, and within them."""
    middle = _first_estimate(likelihood, space, _candidates(space))
    return _best(_released(each, 8) for each in (*_calm_start(middle), descend(middle, 6)))


def local_search(likelihood: Likelihood, space: Space) -> Estimate:
    """A few steps from the middle of the ranges, on the liveliest parts of the records."""
    few = likelihood.of(thinned(likelihood.records, _FIRST_SAMPLES))
    return _released(descend(_first_estimate(few, space, _candidates(space)), 4), 4)


def rough_search(likelihood: Likelihood, space: Space) -> Estimate:
    """From the likeliest of many points in the ranges, on a short part of the records."""
    points, few = _candidates(space), likelihood.of(thinned(likelihood.records, _FIRST_SAMPLES // 4, 2))
    middle = _first_estimate(few, space, points)
    return _with_dead_time_scanned(
        _best(descend(each, 10) for each in (middle, *_tried(middle, points[1:])[:2]))
    )


def search(likelihood: Likelihood, space: Space, kept: Set[str], progress: Progress) -> Estimate:
    """The unknowns in `kept` stay within their ranges."""
    points = _candidates(space)
    middle = _first_estimate(likelihood.of(thinned(likelihood.records, _FIRST_SAMPLES)), space, points)
    ends: list[Estimate] = []

    def starts() -> Iterator[Estimate]:
        yield from _calm_start(middle)
        yield _with_dead_time_scanned(descend(middle, 15))
        yield from (
            _with_dead_time_scanned(descend(each, 15)) for each in _tried(middle, points[1:])[:_STARTS]
        )

    for number, start in enumerate(starts(), 1):
        progress(f"fitting: start {number}")
        ends.append(_released(widened(start, kept) if start.slack else start, 40))
        best = _best(ends)
        if sum(end.trial.misfit < best.trial.misfit + best.threshold for end in ends) > 1:
            break
    progress("fitting: the whole log")
    return widened(refitted(best, likelihood), kept)


def refitted(found: Estimate, likelihood: Likelihood) -> Estimate:
    """The best point near this one, for other records. Of very long ones, the liveliest parts are used."""
    try:
        return descend(found.on(likelihood.of(thinned(likelihood.records, _MOST_SAMPLES))))
    except FloatingPointError:
        raise InputError(
            "the equations overflow or are undefined along a part of the log. Look there for wild values."
        ) from None
