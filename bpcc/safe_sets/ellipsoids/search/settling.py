"""Look for a proof that the fallback hands control back."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.rounding import bound_errors
from bpcc.proof.witness import HandBackWitness, Multipliers
from bpcc.safe_sets.ellipsoids.proof.barrier import ClosedLoop, barrier_matrix
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from bpcc.safe_sets.ellipsoids.proof.hand_back import Settled, widest_gap_within
from bpcc.sdp.solver import solve

_SPEEDS = (1.0, 5.0, 25.0, 100.0)  # rates of settling to try, as multiples of the barrier's own
_SHARES = (0.95, 0.9, 0.8, 0.65, 0.5, 0.3, 0.1, 0.02)  # of the box of centres
_NEARLY = 0.997
_CHEAP, MOST_FOR_HAND_BACK = 0.003, 0.02  # of any share of the range


@dataclass(frozen=True)
class HandBack:
    witness: HandBackWitness
    most_gap: float  # that the pair may then have


class _Settling:
    """One pair's, in floats."""

    def __init__(self, bounds: Bounds, index: int, blends: bool) -> None:
        self._bounds, self.own, switching = bounds, bounds.pairs[index], bounds.constants.switching
        self._threshold = _NEARLY * np.sqrt(switching.engage if blends else switching.release)
        scale = bounds.analysis.largest_scale(bounds.constants.transient)
        self._errors = bound_errors(
            self.own.pair.weights, bounds.sampled.directions, scale, bounds.arithmetic
        )
        widest = switching.gentle if blends else bounds.sampled.input_size
        self.bands = np.outer(0.5 ** np.arange(0, 10, 0.5), widest)

    def gaps_left(
        self, matrix: Array, multipliers: Multipliers, share: float
    ) -> tuple[Array, Multipliers, Array]:
        """The tightest such ellipsoid, and for each band the gap that it leaves room for."""
        loop, bounds = self.own.loop.within(share), self._bounds
        matrix, multipliers = _tightened(loop, matrix, multipliers)
        settled = Settled(bounds.analysis, loop, bounds.constants, self.own.pair, matrix)
        return (
            matrix,
            multipliers,
            self._threshold - np.array([settled.bound(b, self._errors) for b in self.bands]),
        )


def find_hand_back(
    bounds: Bounds,
    index: int,
    blends: bool,
    on_solve: Callable[[], None],
    price_of: Callable[[float], float],
    earlier: HandBackWitness | None,
) -> HandBack | None:
    """For every centre if that is cheap, or else for the inner ones. `price_of` a most gap is lost range.

    `earlier` was the best for the same pair with another start, and spares the search if it still serves.
    """
    settling, best, left = _Settling(bounds, index, blends), None, np.array([-np.inf])
    own, centres = settling.own, settling.own.pair.centres
    with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
        options = _ellipsoids(own.loop, barrier_matrix(own.pair), own.witness.invariance, _SPEEDS, on_solve)
        if earlier and own.loop.dissipates(earlier.matrix, earlier.multipliers):
            options = iter([(earlier.matrix, earlier.multipliers)])
        for tries, each in enumerate(options):
            tried = settling.gaps_left(*each, 1.0)
            if tried[2][-1] > left[-1]:
                best, left = tried[:2], tried[2]
            elif tries > 1:
                break
            if left[-1] > centres.most_gap:
                break
    if best is None:
        return None

    def everywhere(price: float) -> HandBack | None:
        for band, gap in zip(settling.bands, np.minimum(left, centres.most_gap), strict=True):
            is_near = gap > max(left[-1] - 0.02, centres.least_gap)
            if gap == centres.most_gap or (is_near and price_of(gap) <= price):
                return HandBack(HandBackWitness(*best, band, 1.0), gap)
        return None

    if found := everywhere(_CHEAP):
        return found
    for share in _SHARES if centres.axes else ():
        matrix, multipliers, inner = settling.gaps_left(*best, share)
        bands = settling.bands[inner > widest_gap_within(centres, share, bounds.arithmetic)]
        if len(bands) and (found is None or bands[0, 0] > 2 * found.witness.band[0]):
            found = HandBack(HandBackWitness(matrix, multipliers, bands[0], share), centres.most_gap)
    return found or everywhere(MOST_FOR_HAND_BACK)


def _tightened(loop: ClosedLoop, matrix: Array, multipliers: Multipliers) -> tuple[Array, Multipliers]:
    """Scale an ellipsoid down until its load and rounding use nearly the whole budget."""
    load, jitter = loop.load(multipliers), loop.jitter_load(matrix)
    root = (np.sqrt(jitter**2 + 4 * load * 0.99 * (1 - multipliers.decay)) - jitter) / (2 * load)
    grow = min(root**2, 1e4)
    return matrix * grow, multipliers.scaled(grow)


def _ellipsoids(
    loop: ClosedLoop,
    barrier: Array,
    known: Multipliers,
    speeds: Sequence[float],
    on_solve: Callable[[], None],
) -> Iterator[tuple[Array, Multipliers]]:
    """The barrier's own level set, then the smallest ellipsoids at ever faster rates."""
    yield barrier, known

    # Scaled so that the barrier is the identity, and the known multipliers and rate are all 1.
    states, unit = len(barrier), 1 - known.decay
    factor, scales = np.linalg.cholesky(barrier), np.concatenate([known.channels, known.sources])
    right = np.diag(np.concatenate([np.zeros(states), np.sqrt(unit / scales)]))
    right[:states, :states] = np.linalg.inv(factor.T)
    successor, channels = factor.T @ loop.successor @ right, loop.channels @ right
    picks, count = np.eye(len(right)), len(known.channels)
    moved = successor - picks[:states]

    matrix, weights = cp.Variable((states, states), symmetric=True), cp.Variable(len(scales), nonneg=True)
    least, rate = cp.Variable(), cp.Parameter(nonneg=True)
    cross = picks[:states].T @ matrix @ moved
    gain = (cross + cross.T + moved.T @ matrix @ moved) / unit + 1.01 * rate * picks[
        :states
    ].T @ matrix @ picks[:states]
    gain -= 0.999 * picks[states:].T @ cp.diag(weights) @ picks[states:]
    for j, coupled in enumerate(loop.coupling):
        gain += weights[j] * (channels.T * coupled @ channels) * scales[j] / unit
    loads = known.sources * loop.source_sizes**2 / unit
    constraints = [
        gain << 0,
        loads @ weights[count:] <= rate,
        matrix - least * np.eye(states) >> 0,
        cp.trace(matrix) <= 1e4,
    ]
    problem = cp.Problem(cp.Maximize(least), constraints)
    for wanted in speeds:
        rate.value = speed = min(wanted, 0.9 / unit)
        on_solve()
        if not solve(problem) or least.value <= 0.1:
            return
        found = np.maximum(weights.value, 0) * scales
        multipliers = Multipliers(1 - speed * unit, found[:count], found[count:])
        yield factor @ matrix.value @ factor.T, multipliers
