"""The test of a log against a spec: do constant params, loads and noise within their ranges give it?

It follows the spec's true equations from any first state, and needs no design. The likeliest params and path
are only where it sets out from: linear programs then move them until the bounds hold, or no nearer.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.logs.identification.explanation import Explainer, Explanation
from bpcc.logs.identification.likelihood import Likelihood
from bpcc.logs.identification.search import Estimate, Progress, local_search, rough_search
from bpcc.logs.identification.stepping import Stepper
from bpcc.logs.identification.unknowns import Space, space_for
from bpcc.logs.recordings.errors import input_errors, reading_errors, without_absurd
from bpcc.logs.recordings.recording import Recording, records_of
from bpcc.logs.recordings.records import Record
from bpcc.logs.recordings.suspects import suspects
from bpcc.model.plant import Plant

_PIECE, _OVERLAP = 4000, 200  # samples in one linear program, and that it shares with the one before
_FAR = 5  # times the size of the other readings
_STEPS, _PROGRESS = 8, 0.9  # it ends once no step promises less than this share of the excess


@dataclass(frozen=True)
class Consistency:
    params: dict[str, float]  # the best that were found, within their ranges
    errors: Array  # each reading less the explanation's; NaN where it was not judged
    allowed: Array
    first: int | None  # the first sample that nothing explains together with those before it

    @property
    def explains(self) -> bool:
        return self.first is None

    @property
    def shares(self) -> Array:
        """Of what is allowed, for the worst sensor at each sample."""
        return np.fmax.reduce(abs(self.errors) / self.allowed, axis=1)

    @property
    def worst_share(self) -> float:
        return float(np.nanmax(self.shares))

    @property
    def unexplained(self) -> Array:
        """Before a sudden fault, the best explanation may already leave the readings, to meet it halfway."""
        samples = np.arange(len(self.errors)) - (len(self.errors) if self.first is None else self.first)
        return (samples == 0) | ((samples > 0) & (self.shares > 1))

    def reach(self, needed: Array) -> int:
        """The first sample that is not explained, or is among the `needed` and not judged."""
        unjudged = needed[np.isnan(self.shares[needed])]
        return int(unjudged.min(initial=len(self.errors) if self.first is None else self.first))


@np.errstate(all="ignore")
def check_consistency(
    plant: Plant, log: Recording, progress: Progress = lambda _: None
) -> Consistency | None:
    """None if too few readings come in a row. Raises InputError if the equations fail along the log."""
    y = without_absurd(plant, log.y)
    # A record ends with its readings, since an unstable plant's path would run away without them.
    usable = replace(log, y=y, lines=np.where(np.isnan(y).all(axis=1), 0, log.lines))
    if not (records := records_of(usable, plant, False)):
        return None
    # A wild reading can drag a curved plant's whole path away, so a second search sets out without any such.
    tame = without_absurd(plant, y, _FAR)
    tame[suspects(replace(usable, y=tame), plant.known_signals)] = np.nan
    doubted = np.flatnonzero((np.isnan(tame) & ~np.isnan(y)).any(axis=1))
    found, failures = list[Consistency](), list[InputError]()
    for outset in (y, tame) if len(doubted) else (y,):
        try:
            found.append(own := _tested(plant, log, y, records, outset, progress))
        except InputError as failure:
            failures.append(failure)
            continue
        if own.first in doubted[-1:] or own.reach(doubted) > doubted.max(initial=-1):
            break
    if not found:
        raise failures[0]
    return max(found, key=lambda own: own.reach(doubted))


def _tested(
    plant: Plant, log: Recording, y: Array, records: list[Record], outset: Array, progress: Progress
) -> Consistency:
    """A reading of the log that `y` lacks counts as unexplained."""
    noise, u_errors = reading_errors(plant, y), input_errors(plant, log.u)
    pieces = [
        replace(piece, u_errors=u_errors[piece.samples])
        for record in records
        for piece in record.pieces(_PIECE, _OVERLAP)
    ]
    test = _Test(plant, records, [(piece, noise[piece.samples]) for piece in pieces], outset, progress)
    test.run()

    errors, allowed = np.full((2, *log.y.shape), np.nan)
    # Where pieces overlap, the one that fails counts.
    for piece in sorted((own for own in test.pieces if own.is_solved), key=lambda own: own.excess):
        errors[piece.record.samples], allowed[piece.record.samples] = piece.errors, piece.allowed
    if np.isnan(errors).all():
        raise InputError(
            f"{log.filename}: the equations cannot be solved along this log. Check the units of its columns, "
            "and leave out any part in which the readings run away."
        )
    is_absurd = np.isnan(y) & ~np.isnan(log.y)
    errors[is_absurd], allowed = log.y[is_absurd], np.where(is_absurd, np.nanmax(allowed, axis=0), allowed)
    firsts = [*np.flatnonzero(is_absurd.any(axis=1)).tolist(), *test.first_unexplained()]
    return Consistency(test.params, errors, allowed, min(firsts, default=None))


def _excess(pieces: Iterable[Explanation]) -> float:
    return sum(piece.excess for piece in pieces)


class _Test:
    """`pieces` are parts of the records, each with its readings' noise.

    The search sets out from the params and paths that are likeliest for the log's `outset` readings.
    """

    def __init__(
        self,
        plant: Plant,
        records: list[Record],
        pieces: list[tuple[Record, Array]],
        outset: Array,
        progress: Progress,
    ) -> None:
        stepper, self._outset, self._progress = Stepper(plant), outset, progress
        self._space = space_for(stepper, [len(record) for record in records], 0)
        least_noise = np.nanmin(np.vstack([noise for _, noise in pieces]), axis=0) / 3
        self._likelihood = Likelihood(stepper, list(map(self._at_outset, records)), least_noise=least_noise)
        self._explainer = Explainer(stepper, self._space, self._likelihood.units, self._likelihood.sizes)
        self._point, self.pieces = self._likeliest(local_search, pieces)

    @property
    def params(self) -> dict[str, float]:
        values = self._space.values(self._point)
        return {own.name: values[own.name] for own in self._space.unknowns if not own.is_load}

    def run(self) -> None:
        """Each piece that fails joins those that the params move for, and the others are then tried again."""
        count, chosen, may_move = len(self.pieces), list[int](), True
        waiting = deque(range(count))
        while waiting:
            self._progress(f"testing the log: {1 - len(waiting) / count:.0%}")
            index = waiting.popleft()
            self.pieces[index] = self._explained(self._point, self.pieces[index])
            if self.pieces[index].excess and may_move:
                chosen.append(index)
                self._point, moved = self._best_for([self.pieces[own] for own in chosen])
                for own, piece in zip(chosen, moved, strict=True):
                    self.pieces[own] = piece
                waiting = deque(own for own in np.roll(range(count), -index).tolist() if own not in chosen)
                may_move = not _excess(moved)

    def _explained(self, point: Array, piece: Explanation) -> Explanation:
        """A curved plant's path may have run away. That with constant terms, kept to their region, cannot."""
        found, stepper = self._explainer.explained(point, piece), self._likelihood.stepper
        if found.is_solved or not (region := stepper.plant.region):
            return found
        with suppress(FloatingPointError):
            own = self._likelihood.of([self._at_outset(piece.record)])
            path = own.trial(self._space, point, None, True).paths[0]
            path[:, stepper.z.state] = path[:, stepper.z.state].clip(region.low, region.high)
            return self._explainer.explained(point, replace(found, path=path))
        return found

    def _best_for(self, pieces: list[Explanation]) -> tuple[Array, list[Explanation]]:
        """From the present params, and if that fails from the likeliest that a wide search finds."""
        near = self._descended(self._point, pieces)
        if not _excess(near[1]) or not self.params:
            return near
        point, likeliest = self._likeliest(rough_search, [(own.record, own.noise) for own in pieces])
        fresh = [self._explained(point, piece) for piece in likeliest]
        if not all(piece.is_solved for piece in fresh):
            return near
        return min(near, self._descended(point, fresh), key=lambda end: _excess(end[1]))

    def _descended(self, point: Array, pieces: list[Explanation]) -> tuple[Array, list[Explanation]]:
        """Sequential linear programming, within a trust region."""
        trust = 1.0
        with suppress(FloatingPointError):
            for _ in range(_STEPS):
                before, (moved, hoped) = _excess(pieces), self._explainer.improved(point, pieces, trust)
                found = [self._explainer.explained(moved, piece) for piece in hoped]
                after = _excess(found) if all(piece.is_solved for piece in found) else np.inf
                step, is_as_hoped = abs(moved - point).max(), after <= (before + _excess(hoped)) / 2
                if after < before:
                    point, pieces = moved, found
                if not _excess(pieces) or (_excess(hoped) > _PROGRESS * before and step < 0.9 * trust):
                    break
                trust = min(2 * trust, 1) if is_as_hoped else step / 3
        return point, pieces

    def first_unexplained(self) -> list[int]:
        """None or one. If each piece has params of its own that suit it, it is the first excess."""
        failing = [(piece, int(np.argmax(piece.shares > 1))) for piece in self.pieces if piece.excess]
        for piece, begins in failing:
            if (found := self._first_in(piece, begins)) is not None:
                return [piece.record.first + found]
        return [piece.record.first + begins for piece, begins in failing[:1]]

    def _first_in(self, piece: Explanation, begins: int) -> int | None:
        """By ever longer parts from a little before its first excess, with the params free to suit each."""

        def fails(last: int) -> bool:
            part = piece.part(max(begins - _OVERLAP, 0), last + 1)
            with suppress(FloatingPointError):
                if _excess(self._explainer.improved(self._point, [part], 1)[1]):
                    # A later fault may have dragged the path further than its tangents hold.
                    return _excess(self._descended(self._point, [self._explained(self._point, part)])[1]) > 0
            return False

        passed, final = max(begins - 1, 0), len(piece.record) - 1
        while passed < final:
            tried = min(max(2 * passed - begins + 1, passed + 1), final)
            if fails(tried):
                return passed + 1 + bisect_left(range(passed + 1, tried), True, key=fails)
            passed = tried
        return None

    def _at_outset(self, record: Record) -> Record:
        return replace(record, y=self._outset[record.samples])

    def _likeliest(
        self, search: Callable[[Likelihood, Space], Estimate], pieces: list[tuple[Record, Array]]
    ) -> tuple[Array, list[Explanation]]:
        """A path that runs away is NaN. If the search finds no other, the params are at their middle."""
        size = self._likelihood.stepper.z.size
        found = [Explanation(record, noise, np.full((len(record), size), np.nan)) for record, noise in pieces]
        try:
            start = search(self._likelihood, self._space)
        except InputError:
            return (self._space.low + self._space.high) / 2, found
        for piece in found:
            with suppress(FloatingPointError):
                piece.path[:] = start.on(start.likelihood.of([self._at_outset(piece.record)])).trial.paths[0]
        return start.trial.point, found
