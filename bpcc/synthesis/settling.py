"""Look for a proof that the fallback hands control back."""

from collections.abc import Callable, Iterator, Sequence

import cvxpy as cp
import numpy as np

from bpcc.balls import Array, in_floats
from bpcc.proof.barrier import ClosedLoop, barrier_matrix
from bpcc.proof.estimator import ErrorAnalysis
from bpcc.proof.hand_back import settled_bound
from bpcc.proof.obligations import Proof
from bpcc.proof.witness import HandBackWitness, Multipliers, Witness
from bpcc.synthesis.solver import solve

_SPEEDS = (5.0, 25.0, 100.0)  # rates of settling to try, as multiples of the barrier's own


def find_hand_back(
    proof: Proof, on_solve: Callable[[], None], earlier: Witness | None
) -> HandBackWitness | None:
    """The first settling ellipsoid that proves it, with the widest band of commands it allows."""
    loop, constants, witness, errors = in_floats((proof.loop, proof.constants, proof.witness, proof.errors))
    sampled = in_floats(proof.sampled)
    analysis = ErrorAnalysis(sampled, constants.ports, constants.filters, witness.error, proof.arithmetic)

    def excess(matrix: Array, band: Array) -> float:
        return (
            settled_bound(analysis, loop, constants, errors, matrix, band) / constants.switching.release
            - 0.995
        )

    speeds: Sequence[float] = _SPEEDS
    if earlier and earlier.hand_back:
        speeds = [(1 - earlier.hand_back.multipliers.decay) / (1 - witness.invariance.decay), *speeds]
    elif earlier:
        speeds = speeds[:1]
    best, none = np.inf, 0 * sampled.input_size
    for matrix, multipliers in _ellipsoids(
        loop, barrier_matrix(constants.weights), witness.invariance, speeds, on_solve
    ):
        here = excess(matrix, none)
        if here < 0:
            bands = np.outer(0.5 ** np.arange(0, 12, 0.5), sampled.input_size)
            return HandBackWitness(
                matrix, multipliers, next((b for b in bands if excess(matrix, b) < 0), none)
            )
        if here > best:
            break
        best = here
    return None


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
    yield _tightened(loop, barrier, known)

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
        yield _tightened(loop, factor @ matrix.value @ factor.T, multipliers)
