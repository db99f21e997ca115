"""From the estimate of the present state to the one that a result will meet, a queue's length later.

The estimate and its spreads, stacked, follow one linear system over the queue, in which each spread is
driven by the nominal path alone. What that leaves out is of second order in δ, or comes from a source or a
varying channel.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, is_zero, like, power, powers_applied, product, root, upper
from bpcc.blocks import Blocks
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.sampled import Sampled
from bpcc.step import formulas
from bpcc.step.constants import Filters, Lookahead


@dataclass(frozen=True)
class Horizon:
    """The stacks run over the samples t of the queue, from the oldest."""

    leap: Array  # Φ^N, beside the column for any bias state
    summed: Array  # Σ Φ^t
    exact: Lookahead
    entering: Array
    responses: Array  # of the stacked system at the end, to the input of each t
    seen: Array  # C Φ^t
    fixed: Array  # bounds on each channel's mismatch at t, but for `products` and the estimate's error
    channels: Array  # Φ^(N-1-t) G
    sources: Array  # the same for the sources, each at its size
    products: Array  # the effect of each t on the terms of second order in δ, at its largest
    is_constant: Array  # 1 for each channel that has a spread

    @property
    def samples(self) -> int:
        return len(self.seen)

    def with_bias(self, column: Array) -> "Horizon":
        return replace(self, leap=np.hstack([self.leap, column]), exact=replace(self.exact, bias=column))

    def leftovers(self, deviations: Array) -> Array:
        """Columns for the error that the queue adds, given bounds on each |seen · (x - x̄)|."""
        mismatch = self.fixed + deviations * self.is_constant
        parts = [self.channels * mismatch[:, None], self.sources, self.products]
        columns = np.hstack(list(np.concatenate(parts, axis=2)))
        return columns[:, ~is_zero(columns).all(axis=0)]

    def departure(self, rows: Array, channel_sizes: Array) -> Array:
        """Bounds on how far the queue takes each row · z from the nominal path."""
        return upper(
            (abs(rows @ self.channels) @ channel_sizes + abs(rows @ self.sources).sum(axis=2)).sum(axis=0)
        )


def horizon_of(s: Sampled, samples: int, held: Array, centre_input: Array) -> Horizon:
    n, k = s.order, s.directions
    owned = s.channel_to_state * s.ownership[:, None]
    stacked = like(np.zeros((k + 1, n, k + 1, n)), s.input)
    stacked[range(k + 1), :, range(k + 1)] = s.transition
    stacked[1:, :, 0] = owned @ s.state_to_channel
    stacked = stacked.reshape(n * (k + 1), -1)
    entering = np.vstack([s.input, *(owned @ s.input_to_channel)])
    constant = np.concatenate([0 * s.drift, *(owned @ s.channel_offset)])
    driven = powers_applied(stacked, np.column_stack([entering, constant]), samples)[::-1]
    leap, responses = power(stacked, samples), driven[..., :-1]

    outside = np.column_stack([s.source_to_state * s.source_sizes, s.drift])
    outside = outside[:, np.any(outside != 0, axis=0) | (np.arange(outside.shape[1]) == 0)]
    channels, sources = np.split(
        powers_applied(s.transition, np.hstack([s.channel_to_state, outside]), samples),
        [len(s.owners)],
        axis=2,
    )
    seen = powers_applied(s.transition.T, np.vstack([s.state_to_channel, 0 * s.sensor[:1]]).T, samples).mT[
        :, :-1
    ]
    gains, loads = (abs(s.state_to_channel @ each) for each in (channels, sources))
    gains, loads = (
        np.concatenate([0 * each[:1], each[:-1]]).cumsum(axis=0) for each in (gains, loads.sum(axis=2))
    )
    # First how far each q is from its value on the nominal path, then what is beyond first order in δ.
    fixed = np.broadcast_to(s.channel_sizes, loads.shape)
    for _ in range(2):
        grown = (gains * fixed[:, None]).sum(axis=2) + loads + abs(s.source_to_channel) @ s.source_sizes
        fixed = upper(np.where(s.is_varying, s.channel_sizes, grown))
    exact = Lookahead(
        held=held,
        start=responses.sum(axis=0) @ (held - centre_input),
        step=stacked - like(np.eye(len(stacked)), leap),
        leaving=leap @ entering,
        leap=leap,
        offset=driven[..., -1:].sum(axis=0),
        bias=s.input[:, :0],
    )
    return Horizon(
        leap=leap[:n, :n],
        summed=powers_applied(s.transition, like(np.eye(n), leap), samples).sum(axis=0),
        exact=exact,
        entering=entering,
        responses=responses,
        seen=seen,
        fixed=fixed,
        products=_products(s, samples),
        channels=channels[::-1],
        sources=sources[::-1],
        is_constant=(~s.is_varying).astype(int),
    )


def _products(s: Sampled, samples: int) -> Array:
    """δ_a δ_b multiplies the effect of direction a on the first-order effect of b, and the other way round.

    That is linear in the true state, which counts at the first t, in the inputs and in the constant.
    """
    over = Blocks(x=s.order, a=s.order, b=s.order, both=s.order)
    ports, found = Blocks(input=len(s.input_size), one=1), [s.input[None, :, :0].repeat(samples, axis=0)]
    owned = s.channel_to_state * s.ownership[:, None]
    of_state, pushes = (
        owned @ s.state_to_channel,
        owned @ np.column_stack([s.input_to_channel, s.channel_offset]),
    )
    for a, b in itertools.combinations_with_replacement(range(s.directions), 2):
        if is_zero(of_state[[a, b]]).all():
            continue
        matrix = over.stack(
            x=over.join(x=s.transition),
            a=over.join(x=of_state[a], a=s.transition),
            b=over.join(x=of_state[b], b=s.transition),
            both=over.join(a=of_state[b] * int(a != b), b=of_state[a], both=s.transition),
        )
        driven = powers_applied(
            matrix, over.stack(x=ports.join(input=s.input), a=pushes[a], b=pushes[b]), samples
        )
        first = like(np.zeros((samples, s.order, s.order + 1)), matrix)
        first[0, :, :-1] = power(matrix, samples)[over.both, over.x] * s.extents
        first[0, :, -1] = driven[:, over.both, -1].sum(axis=0)
        found += [driven[::-1, over.both, ports.input] * s.input_size, first]
    return np.concatenate(found, axis=2)


@dataclass(frozen=True)
class AheadErrors:
    """One row for the estimate, then one for each spread."""

    rounding: Array
    sizes: Array


def ahead_errors(
    horizon: Horizon, emitted: Lookahead, filters: Filters, sizes: Array, push: Array, arithmetic: Arithmetic
) -> AheadErrors:
    """`sizes` bounds the estimate, and then each spread.

    A fresh sum replaces the C's after each length of the queue, so no error is older than two lengths.
    """
    exact, n = horizon.exact, len(horizon.leap)
    entering, true = formulas.entering(filters, n), upper((abs(horizon.responses) @ push).sum(axis=0))
    room = true + true.max() / 16 + root(like(arithmetic.tiny, true))
    operands = {
        "window": true + room,
        "oldest": push,
        "push": push,
        "state": sizes[:, :n].ravel(),
        "biases": sizes[:, n:].ravel(),
        "one": like(np.ones(1), true),
    }
    each = arithmetic.error(
        formulas.next_window(emitted, entering), formulas.next_window(exact, horizon.entering), operands
    )
    stacked = exact.step + like(np.eye(len(each)), each)
    error = _summed(stacked, 2 * horizon.samples, each + abs(emitted.start - exact.start))
    if not np.all(error <= room):
        raise OverflowError("rounding builds up over the dead time")
    rule = formulas.ahead(emitted, entering)
    error = error + arithmetic.error(rule, formulas.ahead(exact, horizon.entering), operands)
    result = sum((abs(m) @ operands[name] for name, m in rule.terms.items()), operands["window"] + error)
    return AheadErrors(upper(error).reshape(-1, n), upper(result).reshape(-1, n))


def _summed(matrix: Array, count: int, sizes: Array) -> Array:
    """A bound on Σ |matrix^t| · sizes for t <= count, by the binary digits of t."""
    for _ in range(count.bit_length()):
        sizes, matrix = upper(sizes + abs(matrix) @ sizes), product(matrix, matrix)
    return sizes
