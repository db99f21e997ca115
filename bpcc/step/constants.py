"""Every number in the emitted C. Each is exact in the spec's precision.

The safe set is a union. Each pair has its own coordinates and a family of centres r, and about one of them

    B = √(|x|² + Σ (weights[i] - 1) (x[i] - fallback[i])²) + gap(r),

where the gap grows as the centre nears a limit. A `step` matrix has the identity taken off, so that fast
sampling loses no digits.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks

# Up to here the bound visits the corners of the uncertainty; above, it sums a Gram matrix.
MOST_EXACT_DIRECTIONS = 3
MOST_PAIRS = 2
RETREAT_LEVEL = 1 - 2.0**-10  # the B up to which a centre may retreat
CLOSE_GAP = 2.0**-6  # above the least gap: such a centre is close to a limit
# Of the release threshold: a pair whose B² is this low is taken without trying the later ones.
COMFORTABLE = 0.75


@dataclass(frozen=True)
class Ports:
    """One entry an input, or a sensor."""

    input_low: Array
    input_high: Array
    input_centre: Array
    sensor_centre: Array
    sensor_span: Array  # a reading further than this from the centre is absurd


@dataclass(frozen=True)
class Filters:
    """The nominal estimate, and its spread along each direction of uncertainty.

    They may have one state more than the barrier: a bias, which comes last.
    """

    start: Array
    sensor: Array
    step: Array
    gain: Array
    input: Array
    channel_state: Array
    channel_innovation: Array
    channel_offset: Array
    channel_owners: tuple[int, ...]  # -1 for a channel whose δ varies, which has no spread
    spread_step: Array
    spread_channel: Array
    spread_input: Array  # by direction, state and input

    @property
    def ownership(self) -> Array:
        """1 where a direction (row) drives a channel (column)."""
        return np.equal.outer(range(max(self.channel_owners, default=-1) + 1), self.channel_owners).astype(
            int
        )


@dataclass(frozen=True)
class Guesses:
    """A channel whose δ varies has no spread, so the size of its whole signal adds to its mismatch."""

    places: tuple[int, ...]  # among the tracked mismatches
    state: Array
    innovation: Array
    offset: Array
    input: Array
    missed: Array | None = None  # on how far each sensor's stand-in for a missing reading may be off


@dataclass(frozen=True)
class Transient:
    """The scale of the error from an unsure start, from unmeasured channels and from varying ones."""

    innovation: Array  # one entry a sensor
    start: Array
    decay: Array
    floor: Array
    mismatch_rows: Array
    mismatch_floor: Array
    mismatch_feedback: Array
    guesses: Guesses | None = None


@dataclass(frozen=True)
class Drift:
    """The monitor's leaky sum of each sensor's innovations, and what the steady error can add to it."""

    decay: Array
    floor: Array


@dataclass(frozen=True)
class ErrorSet:
    """An ellipsoid that holds a part of the estimate's error."""

    shape: Array  # the error is shapeᵀ · v for some |v| <= 1
    radius: Array


@dataclass(frozen=True)
class Fallback:
    """It has as many states as the plant, or none if it holds the centre's input and reads no sensor."""

    step: Array
    gain: Array
    output: Array

    @property
    def looks(self) -> bool:
        return len(self.step) > 0


@dataclass(frozen=True)
class Ring:
    """The gap is at least offset + |rows · [r, 1]|, or for a keep-out, offset - |rows · [r, 1]|."""

    rows: Array
    offset: Array
    keeps_out: bool

    @property
    def sign(self) -> int:
        return -1 if self.keeps_out else 1


@dataclass(frozen=True)
class Aim:
    """How a centre is chosen, which needs no proof: see `step.centres`."""

    nearest: Array  # from [x, 1]
    lean: Array
    allowance: Array
    widest_gap: Array


@dataclass(frozen=True)
class Retreat:
    """While a command waits in vain, the centre creeps towards r = 0, until it is within this box."""

    keep: Array  # of r, in one step
    stride: Array  # what a step can add to B
    low: Array
    high: Array


@dataclass(frozen=True)
class Centres:
    """Steady states, as matrices over [r, 1]. A fixed centre has an r of no entries."""

    state: Array
    input: Array
    reading: Array  # about the sensors' centre
    low: Array  # of r
    high: Array
    walls: Array  # the gap is at least each row · [r, 1]
    rings: tuple[Ring, ...]
    least_gap: Array
    most_gap: Array  # with a larger one, what is left of the set is not invariant
    aim: Aim
    retreat: Retreat | None = None

    @staticmethod
    def fixed(order: int, held: Array, sensors: int) -> "Centres":
        none, aim = np.zeros(0), Aim(np.zeros((0, order + 1)), 0.0, 0.0, 0.0)
        state, reading, walls = (np.zeros((rows, 1)) for rows in (order, sensors, 0))
        return Centres(state, np.array(held)[:, None], reading, none, none, walls, (), 0.0, 0.0, aim)

    @property
    def axes(self) -> int:
        return len(self.low)


@dataclass(frozen=True)
class Pair:
    """Under its fallback, the bound on B² without the gap moves to decay · bound + floor."""

    turn: Array | None  # from the estimator's coordinates, unless they are the pair's own
    weights: Array
    steady: ErrorSet  # what noise, loads, sampling and rounding can leave in the estimate
    transient: ErrorSet | None  # times the transient's scale
    fallback: Fallback
    centres: Centres
    decay: Array
    floor: Array


@dataclass(frozen=True)
class Wake:
    """The first innovation corrects the estimate, and places the first centre."""

    gain: Array
    span: Array  # an innovation beyond this is from outside the start set
    pair: int
    centre: Array  # from [innovation, 1]
    gap: Array


@dataclass(frozen=True)
class Switching:
    """The thresholds and the start are in terms of B²."""

    engage: Array
    release: Array
    start: Array
    report_gain: Array  # covers rounding in the reported square root
    patience: int  # samples of waiting, after which a command is tried whole and at the fallback's centre
    gentle: Array  # for `switch blend`, only a command this near the centre input counts as waiting


@dataclass(frozen=True)
class Lookahead:
    """The estimate and its spreads, stacked, are leap · themselves + window + offset at the end of the queue.

    The window is the queue's own effect. It moves on by `step`, and loses `leaving` times the oldest input.
    """

    held: Array  # what the queue starts full of
    start: Array  # of the window
    step: Array
    leaving: Array
    leap: Array
    offset: Array
    bias: Array  # what a bias state adds, which is any column, since the true bias is 0


@dataclass(frozen=True)
class Slews:
    """One entry an input. The fallback's input goes the share `glide` of the way from the last result."""

    start: Array
    stride: Array
    glide: Array  # 1 where the slew cannot bind


@dataclass(frozen=True)
class Dropouts:
    """After `count` missing readings, a true one is within slack + count · stride of the last."""

    stride: Array
    slack: Array


@dataclass(frozen=True)
class Constants:
    ports: Ports
    filters: Filters
    innovation: Array  # what the steady error and the noise explain of each sensor's
    transient: Transient | None
    drift: Drift | None
    pairs: tuple[Pair, ...]  # the preferred one first
    wake: Wake | None
    switching: Switching
    lookahead: Lookahead | None = None
    slews: Slews | None = None
    dropouts: Dropouts | None = None

    @property
    def order(self) -> int:
        return len(self.pairs[0].weights)

    @property
    def is_plain(self) -> bool:
        """The paper's case: one pair about the estimator's own centre."""
        pair, *others = self.pairs
        centres = pair.centres
        is_apart = centres.axes or len(centres.walls) or centres.rings or centres.least_gap != 0
        return not (others or is_apart or pair.turn is not None or np.any(centres.state != 0))

    @property
    def own_pair(self) -> Pair:
        """The one whose coordinates the estimator works in."""
        return min(self.pairs, key=lambda pair: pair.turn is not None)

    def is_patient(self, blends: bool) -> bool:
        """Whether the C counts how long a command has waited."""
        return blends or any(pair.centres.axes for pair in self.pairs)

    def is_wary(self, blends: bool) -> bool:
        """Whether the C, for a while after it has stepped in, keeps to the first pair near a limit.

        A controller that leans on the limit could otherwise swing round and round the edge of a wider set.
        """
        return blends and len(self.pairs) > 1 and self.pairs[0].centres.axes > 0

    @property
    def kept(self) -> Blocks:
        """What the C keeps of the set that it last showed to hold the plant."""
        axes = max(pair.centres.axes for pair in self.pairs)
        return Blocks(
            state=self.order, centre=axes, gap=int(not self.is_plain), pair=int(len(self.pairs) > 1)
        )
