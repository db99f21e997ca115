"""What synthesis hands the checker besides the constants. None of it is trusted."""

from dataclasses import dataclass

from bpcc.balls import Array
from bpcc.model.uncertainty.enclosure import Directions
from bpcc.model.uncertainty.patches import Patch
from bpcc.proof.sampling.cells import SampledFit


@dataclass(frozen=True)
class Multipliers:
    """For V⁺ <= decay · V + Σ sources[l] · w_l², by the S-procedure on p_j² <= q_j²."""

    decay: Array
    channels: Array
    sources: Array

    def scaled(self, factor: float) -> "Multipliers":
        """The multipliers for factor · V."""
        return Multipliers(self.decay, self.channels * factor, self.sources * factor)


@dataclass(frozen=True)
class ErrorWitness:
    bias: Array  # one column if the estimator has a bias state, and otherwise none
    decay: Array  # of the squared error, each period
    metric: Array  # the ellipsoids are made tight in this metric
    mismatch_scales: Array  # 0 for a channel whose mismatch is bounded once and for all
    start_columns: Array  # shape the transient ellipsoid for the start error; square, or none
    estimate_sizes: Array
    spread_sizes: Array


@dataclass(frozen=True)
class HandBackWitness:
    """A smaller ellipsoid that the fallback settles into, and the commands then released."""

    matrix: Array
    multipliers: Multipliers
    band: Array  # about the centre input, one entry an input
    share: Array  # of the box of centres, within which this holds


@dataclass(frozen=True)
class PairWitness:
    invariance: Multipliers
    metric: Array  # the steady error's ellipsoid is made tight in this, in the estimator's coordinates
    hand_back: HandBackWitness | None
    patch: Patch | None = None


@dataclass(frozen=True)
class Witness:
    directions: Directions
    halvings: int
    fit: SampledFit | None
    centre: Array  # with `basis`, the estimator's coordinates
    basis: Array
    funnel: Array
    gauge: Array  # see `sampled.Feedback`
    error: ErrorWitness
    pairs: tuple[PairWitness, ...]
    trends: tuple[int, ...] = ()  # see `sampling/trends.py`
