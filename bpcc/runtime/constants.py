"""Every number in the emitted C. Each is exact in the spec's precision.

All states live in coordinates where the barrier is

    B² = |x|² + Σ (weights[i] - 1) (x[i] - fallback[i])².

A `step` matrix has the identity taken off, so that fast sampling loses no digits.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array

# Up to here the bound visits the corners of the uncertainty; above, it sums a Gram matrix.
MOST_EXACT_DIRECTIONS = 3
# How many times `switch blend` halves its way to an accepted input.
BLEND_HALVINGS = 6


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
    channel_owners: tuple[int, ...]
    spread_step: Array
    spread_channel: Array
    spread_input: Array  # by direction, state and input

    @property
    def ownership(self) -> Array:
        """1 where a direction (row) drives a channel (column)."""
        return np.equal.outer(range(len(set(self.channel_owners))), self.channel_owners).astype(int)


@dataclass(frozen=True)
class SteadyError:
    """What noise, loads, sampling and rounding can leave in the estimate: an ellipsoid."""

    shape: Array  # the error is shapeᵀ · v for some |v| <= 1
    radius: Array
    innovation: Array  # one entry a sensor


@dataclass(frozen=True)
class TransientError:
    """The error from an unsure start and from unmeasured channels: an ellipsoid times a state."""

    shape: Array
    radius: Array
    innovation: Array  # one entry a sensor
    start: Array
    decay: Array
    floor: Array
    mismatch_rows: Array
    mismatch_floor: Array
    mismatch_feedback: Array


@dataclass(frozen=True)
class Drift:
    """The monitor's leaky sum of each sensor's innovations, and what the steady error can add to it."""

    decay: Array
    floor: Array


@dataclass(frozen=True)
class Fallback:
    step: Array
    gain: Array
    output: Array


@dataclass(frozen=True)
class Switching:
    """In terms of B². Under the fallback the bound moves to decay · bound + floor."""

    engage: Array
    release: Array
    start: Array
    decay: Array
    floor: Array
    report_gain: Array  # covers rounding in the reported square root


@dataclass(frozen=True)
class Constants:
    ports: Ports
    filters: Filters
    weights: Array
    steady: SteadyError
    transient: TransientError | None
    fallback: Fallback
    switching: Switching
    drift: Drift | None = None
