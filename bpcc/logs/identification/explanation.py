"""The path that comes nearest to a record's readings while its loads keep their ranges.

With the equations linearised about an earlier path, that is a linear program: minimise the sum over the
readings of max(|error| / allowed - 1, 0). Such a sum leaves a glitch at its own sample.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from math import ceil

import clarabel
import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.logs.identification.jumps import sides
from bpcc.logs.identification.stepping import Affine, Stepper
from bpcc.logs.identification.unknowns import Space
from bpcc.logs.recordings.records import Record
from bpcc.model.analysis.numeric import input_ends

MARGIN = 1.1  # on all that the spec allows, so that a search need not hit the true params exactly
_NUDGE = 1e-5
_STRAY = 1e-5  # of a state's unit: what the arithmetic may miss in a step
_UNSURE = 0.01  # of a state's travel: how far the true path may be from the one that is linearised about
_PULL = 0.1  # the excess that it is worth to keep a curved plant's whole path from moving by its size
_SOLVED = 1e-3  # of what is allowed
_PASSES, _NEAR = 10, 1.1  # linear programs in a row, until the true errors are this share of what is allowed


@dataclass(frozen=True, eq=False)
class Explanation:
    record: Record
    noise: Array  # how far each logged reading may be from its signal
    path: Array
    errors: Array | None = None  # each reading less the path's; None until it is solved for
    allowed: Array | None = None

    @property
    def is_solved(self) -> bool:
        return self.errors is not None

    @cached_property
    def shares(self) -> Array:
        """Of what is allowed, for the worst sensor at each sample. NaN where there is no reading."""
        if self.errors is None:
            return np.full(len(self.record), np.nan)
        return np.fmax.reduce(abs(self.errors) / self.allowed, axis=1)

    @property
    def excess(self) -> float:
        return float(np.nansum((self.shares - 1).clip(0)))

    def part(self, first: int, end: int) -> "Explanation":
        return Explanation(self.record.part(first, end), self.noise[first:end], self.path[first:end])


@dataclass(frozen=True)
class _Program:
    """The equations about a path with each load at its middle. Each matrix is over a sample's unknowns."""

    path: Array
    flow: Array  # gives the change of the next state, plus its gap
    gaps: Array  # each next state of the path, less the one that the equations give
    sense: Array  # gives the change of the readings
    errors: Array
    allowed: Array


class Explainer:
    """`units` is about the least change in each part of a path that shows, and `sizes` the most."""

    def __init__(self, stepper: Stepper, space: Space, units: Array, sizes: Array) -> None:
        self._stepper, self._space, self._units, plant = stepper, space, units[stepper.z.state], stepper.plant
        self._middles = np.array([float(load.middle) for load in stepper.loads])
        self._radii = MARGIN * np.array([float(load.radius) for load in stepper.loads])
        self._inputs = np.mean(input_ends(plant), axis=0)
        self._blind = ceil(plant.timing.most / plant.period) + 1
        # The state's change is in units. The others are shares of what is allowed, from -1 to 1.
        self._unknowns = Blocks(
            state=plant.order, load=len(self._radii), input=len(plant.inputs), stray=plant.order
        )
        self._sides = sides(plant)
        # Tangents hold only nearby, and a state that the readings hardly show could go anywhere.
        self._pull = self._unknowns.join(
            state=_PULL * bool(plant.terms) * (units / sizes)[stepper.z.state] ** 2
        )

    def explained(self, point: Array, piece: Explanation) -> Explanation:
        """At these params. It is left unsolved if the arithmetic fails, or only the tangents explain it."""
        found, always_misses = piece, True
        with suppress(FloatingPointError):
            for done in range(_PASSES):
                program = self._program(point, found)
                as_given = replace(found, errors=program.errors, allowed=program.allowed)
                # Where the spec has room to spare, the path that was given will do.
                if not as_given.excess and self._obeys(program, found.path):
                    return as_given
                if done and self._is_near(program, as_given, found):
                    return found
                found = self._solved(point, [found], [program], [], 0)[1][0]
                if not self._stepper.plant.varying:
                    return found
                found = replace(found, path=self._towards(found.path, program.path))
                always_misses &= found.excess > 0
            # Far from the readings a path may never settle, as where friction turns round.
            if always_misses:
                return found
        return Explanation(piece.record, piece.noise, piece.path)

    def _towards(self, aim: Array, path: Array) -> Array:
        """A whole step along the tangents of a steep curve would land far beyond the true path."""
        z, region = self._stepper.z, self._stepper.plant.region
        if not region:
            return aim
        most = np.maximum(np.ptp(path[:, z.state], axis=0), region.high - region.low) / 2
        most = z.join(state=most, load=np.inf, earlier=np.inf)
        return aim.clip(path - most, path + most)

    def _is_near(self, program: _Program, true: Explanation, hoped: Explanation) -> bool:
        """Whether the true equations bear out a path that their tangents about another one gave."""
        reach = abs(program.flow[:, :, self._unknowns.state.stop :]).sum(axis=2)
        is_worse = true.shares > _NEAR * hoped.shares.clip(1)
        return bool((abs(program.gaps) <= _NEAR * reach).all() and not is_worse.any())

    def improved(
        self, point: Array, pieces: Sequence[Explanation], trust: float
    ) -> tuple[Array, list[Explanation]]:
        """With params that move by up to `trust`, to first order. Raises FloatingPointError."""
        space = self._space
        free = [i for i, own in enumerate(space.unknowns) if not own.is_load and space.low[i] < space.high[i]]
        return self._solved(point, pieces, [self._program(point, piece) for piece in pieces], free, trust)

    def _linearised(self, point: Array, record: Record, path: Array) -> tuple[Affine, Affine, Array]:
        """The next state, the readings midway between the sides of their jumps, and how far those are."""
        about = self._space.values(point), record, path, self._blind
        flow, sense = self._stepper.linearised(*about)
        each = [self._stepper.sensed(side, *about) for side in self._sides]
        if not each:
            return flow, sense, 0.0
        sense = Affine(*(np.mean(parts, axis=0) for parts in zip(*map(astuple, each), strict=True)))
        return flow, sense, np.max([abs(side.at(path) - sense.at(path)) for side in each], axis=0)

    def _program(self, point: Array, piece: Explanation) -> _Program:
        z, record, path, units = self._stepper.z, piece.record, piece.path.copy(), self._units
        path[:, z.earlier] = self._inputs
        flow, sense, jumps = self._linearised(point, record, path)
        unsure = MARGIN * flow.doubt / 2
        stray = _STRAY * units + self._stepper.swaying(self._space.values(point), record, path, self._radii)
        # An input may be off for only a part of the period.
        stray += abs((flow.gain[:, :, z.state] - np.eye(len(units))) @ unsure).sum(axis=2)
        # What a sensor catches of a load at an instant need not be what drives the plant.
        allowed = MARGIN * (piece.noise + jumps + abs(sense.doubt).sum(axis=2) / 2)
        allowed += abs(sense.gain[:, :, z.load]) @ self._radii
        allowed += self._lateness(flow, sense, path)
        # What the tangents miss nearby, as where friction turns round.
        for side in (-1, 1) if self._stepper.plant.varying else ():
            nearby = path + z.join(state=side * _UNSURE * np.ptp(path[:, z.state], axis=0))
            true_flow, true_sense, _ = self._linearised(point, record, nearby)
            stray += abs(true_flow.at(nearby) - flow.at(nearby))
            allowed += abs(true_sense.at(nearby) - sense.at(nearby))

        path[:, z.load] = self._middles
        moves = self._unknowns.join(
            state=flow.gain[:, :, z.state] * units,
            load=flow.gain[:, :, z.load] * self._radii,
            input=unsure,
            stray=stray[:, None] * np.eye(len(units)),
        )
        gaps, shows = path[1:, z.state] - flow.at(path)[:-1], sense.gain[:, :, z.state] * units
        if not all(np.isfinite(each).all() for each in (moves, gaps, shows)):
            raise FloatingPointError
        errors = record.y - sense.at(path)
        return _Program(
            path, moves[:-1] / units[:, None], gaps / units, self._unknowns.join(state=shows), errors, allowed
        )

    def _lateness(self, flow: Affine, sense: Affine, path: Array) -> Array:
        """What a late call may add to a reading: twice its pace nearby, and any step of an input in it.

        The pace is that of the equations. That of the readings would let a glitch excuse itself.
        """
        plant, z = self._stepper.plant, self._stepper.z
        if not plant.timing.jitter:
            return 0.0
        moves = abs(flow.at(path) - path[:, z.state]) + abs(flow.gain[:, :, z.load]) @ self._radii
        pace = (abs(sense.gain[:, :, z.state]) @ (moves + abs(flow.doubt).sum(axis=2))[:, :, None])[:, :, 0]
        steps = abs(np.diff(sense.offset, axis=0, append=sense.offset[-1:]))
        return maximum_filter1d(
            min(1, 2 * float(plant.timing.jitter / plant.period)) * pace + steps, 3, axis=0
        )

    def _obeys(self, program: _Program, path: Array) -> bool:
        """Whether the path's own loads, and inputs within their doubt, close each gap."""
        over, z = self._unknowns, self._stepper.z
        loads = ((path[:-1, z.load] - self._middles) / (self._radii + 1e-300)).clip(-1, 1)
        left = program.gaps[:, :, None] - program.flow[:, :, over.load] @ loads[:, :, None]
        pushes = program.flow[:, :, over.input]
        left -= pushes @ (np.linalg.pinv(pushes) @ left).clip(-1, 1)
        return bool((abs(left[:, :, 0]) <= program.flow[:, :, over.stray].sum(axis=2)).all())

    def _by_params(self, point: Array, piece: Explanation, free: list[int]) -> tuple[Array, Array]:
        """The slopes of the next states and of the readings, with a column for each free param."""

        def values(point: Array) -> Array:
            flow, sense, _ = self._linearised(point, piece.record, piece.path)
            return np.append(flow.at(piece.path)[:-1] / self._units, sense.at(piece.path))

        found = np.column_stack(
            [values(point + step) for step in _NUDGE * np.eye(len(point) + 1, len(point))[[*free, -1]]]
        )
        slopes = (found[:, :-1] - found[:, -1:]) / _NUDGE
        return slopes[: -piece.record.y.size], slopes[-piece.record.y.size :]

    def _solved(
        self,
        point: Array,
        pieces: Sequence[Explanation],
        programs: list[_Program],
        free: list[int],
        trust: float,
    ) -> tuple[Array, list[Explanation]]:
        over, z, space = self._unknowns, self._stepper.z, self._space
        flows = [_diagonal(own.flow, len(own.path)) - _next_states(len(own.path), over) for own in programs]
        senses = [_diagonal(own.sense, len(own.path)) for own in programs]
        slopes = zip(*(self._by_params(point, piece, free) for piece in pieces), strict=True)
        flow, sense = (
            sparse.hstack([sparse.block_diag(own), np.vstack(by_params)], format="csr")
            for own, by_params in zip((flows, senses), slopes, strict=True)
        )
        gaps, errors, allowed = (
            np.vstack([getattr(own, name) for own in programs]) for name in ("gaps", "errors", "allowed")
        )
        is_seen = np.isfinite(errors + allowed)
        readings = sparse.diags_array(1 / allowed[is_seen]) @ sense[is_seen.ravel()]
        most = np.tile(over.join(state=np.inf) + 1, len(errors))
        room = np.array([space.low - point, space.high - point])[:, free].clip(-trust, trust)
        pull = np.append(np.tile(self._pull, len(errors)) / len(errors), np.zeros(len(free)))
        shares, ends = (errors / allowed)[is_seen], np.hstack([[-most, most], room])
        found = _least_excess(flow, gaps.ravel(), readings, shares, ends, pull)

        point, moves = point.copy(), found[: len(most)].reshape(-1, over.size)
        point[free] += found[len(most) :]
        moves = z.join(state=moves[:, over.state] * self._units, load=moves[:, over.load] * self._radii)
        errors = errors - (sense @ found).reshape(errors.shape)
        ends = np.cumsum([len(own.path) for own in programs])
        return point.clip(space.low, space.high), [
            replace(piece, path=own.path + move, errors=error, allowed=(1 + _SOLVED) * own.allowed)
            for piece, own, move, error in zip(
                pieces, programs, np.split(moves, ends), np.split(errors, ends), strict=False
            )
        ]


def _next_states(samples: int, over: Blocks) -> sparse.csr_array:
    return sparse.kron(sparse.eye_array(samples - 1, samples, k=1), np.eye(over.size)[over.state], "csr")


def _diagonal(blocks: Array, columns: int) -> sparse.csr_array:
    count, rows, width = blocks.shape
    matrix = sparse.bsr_array(
        (blocks, np.arange(count), np.arange(count + 1)), (count * rows, columns * width)
    ).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _least_excess(flow: Array, gaps: Array, sense: Array, errors: Array, ends: Array, pull: Array) -> Array:
    """Minimises Σ max(|errors - sense · v| - 1, 0) + pull · v², with flow · v = gaps and v within `ends`."""
    low, high = ends
    bounded, excess = np.isfinite(high), -sparse.eye_array(len(errors))
    box = sparse.eye_array(len(high), format="csr")[bounded]
    rows = [[flow, None], [box, None], [-box, None], [sense, excess], [-sense, excess], [None, excess]]
    bounds = np.concatenate([gaps, high[bounded], -low[bounded], 1 + errors, 1 - errors, 0 * errors])
    costs, settings = np.append(np.zeros(len(high)), np.ones(len(errors))), clarabel.DefaultSettings()
    if pull.any():  # a reading that is far out would outweigh it
        costs[len(high) :] /= abs(errors).clip(1)
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.iterative_refinement_enable = False  # it doubles the work, for digits that do not matter
    settings.tol_gap_abs = settings.tol_gap_rel = _SOLVED / (1000 if pull.any() else 10)
    solution = clarabel.DefaultSolver(
        sparse.diags_array(np.append(2 * pull, 0 * errors), format="csc"),
        costs,
        sparse.block_array(rows, format="csc"),
        bounds,
        [clarabel.ZeroConeT(len(gaps)), clarabel.NonnegativeConeT(len(bounds) - len(gaps))],
        settings,
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise FloatingPointError
    return np.array(solution.x[: len(high)])
