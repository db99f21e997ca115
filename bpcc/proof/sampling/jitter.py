"""What a late call does to the plant: for up to the jitter J, the last input acts in place of the new one.

For given δ the plant is linear, so that adds ∫ Ψ(t, s) B ds · Δ over the wait, where Δ is the last input less
the new one and Ψ is the true plant's flow. |Ψ| is at most the flow of a matrix of the entries' sizes.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, ball, from_flint, product, size, to_flint, upper
from bpcc.blocks import Blocks
from bpcc.model.uncertainty.enclosure import UncertainModel


@dataclass(frozen=True)
class JitterPush:
    """x⁺ gains (nominal + Σ_j δ_j columns[:, j] rows[j]) Δ, give or take `rest`, for δ that vary."""

    nominal: Array
    columns: Array
    rows: Array
    rest: Array
    stray: Array  # bounds the whole push, at any time in the period
    bulge: Array  # and its distance from any share of its last value


def jitter_push(model: UncertainModel) -> JitterPush:
    xi, wait, length = model.xi, ball(model.timing.jitter), model.period
    widths = size(model.columns[model.outputs.state]) @ size(model.rows)
    middle = ball(approximate(model.dynamics))
    widths = upper(ball(widths) + abs(model.dynamics - middle))
    (a, b), (a_width, b_width) = ((each[:, xi.state], each[:, xi.input]) for each in (middle, widths))
    sizes = np.where(np.eye(model.order, dtype=bool), a, abs(a))

    # The off-diagonal block of this flow bounds |Ψ - exp(A t)|.
    halves = Blocks(nominal=model.order, true=model.order)
    both = halves.stack(
        nominal=halves.join(nominal=sizes, true=a_width), true=halves.join(true=sizes + a_width)
    )
    apart = _largest_flow(both, length - wait, wait)[halves.nominal, halves.true]
    moving = product(size(a @ _exp(a, length - wait)), _largest_flow(sizes, 0 * wait, wait)) * (wait / 2)
    most = (abs(b) + b_width) @ model.strides * wait

    # The wait times an entry of B lies between 0 and J times either end of that entry.
    ends = np.array([0 * b, b - b_width, b + b_width]) * wait
    low, high = -upper(-ends).max(axis=0), upper(ends).max(axis=0)
    centre = ball(approximate(low + high) / 2)
    radius, flow = np.maximum(upper(high - centre), upper(centre - low)), _exp(a, length - wait / 2)
    # An entry that only rounding has made is left to the remainder.
    is_channel = approximate(b) != 0
    states, inputs = np.nonzero(is_channel)
    left_out = abs(flow) @ (np.where(is_channel, 0, radius) @ model.strides)
    anytime = _largest_flow(sizes + a_width, 0 * wait, length)
    stray = upper(anytime @ most)
    bulge = np.minimum(2 * stray, upper(most + 2 * length * (abs(a) + a_width) @ stray))
    return JitterPush(
        nominal=flow @ centre,
        columns=flow[:, states],
        rows=ball(np.eye(b.shape[1])[inputs]) * radius[states, inputs][:, None],
        rest=upper((apart + moving) @ most + left_out),
        stray=stray,
        bulge=upper(bulge),
    )


def _exp(matrix: Array, time: Array) -> Array:
    return from_flint((to_flint(matrix) * time).exp())


def _largest_flow(matrix: Array, begin: Array, length: Array) -> Array:
    """Bounds exp(matrix · t) over an interval, for a matrix that is negative only on its diagonal."""
    rising = np.maximum(upper(matrix), ball(0))
    steps, first = 16, _exp(matrix, begin)
    step, within, found = _exp(matrix, length / steps), _exp(rising, length / steps), []
    for _ in range(steps):
        found.append(upper(product(first, within)))
        first = product(first, step)
    return np.max(found, axis=0)
