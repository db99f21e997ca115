"""The closed loop under a pair's fallback, on s = [x, fallback state], about any of its centres."""

from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, inverse, is_zero, like, norm, product, root, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.rounding import reading_error
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.ellipsoids import box_cover, support, weighted_radius
from bpcc.proof.sampling.hull import centre_sizes, from_pair
from bpcc.proof.sampling.sampled import Sampled
from bpcc.proof.witness import Multipliers
from bpcc.step import formulas
from bpcc.step.constants import Pair, Ports
from bpcc.step.counts import Step


def barrier_matrix(pair: Pair) -> Array:
    """P, with B² = sᵀ P s before the gap is added."""
    if not pair.fallback.looks:
        return np.diag(pair.weights)
    coupling = np.diag(pair.weights - 1)
    return np.block([[np.diag(pair.weights), -coupling], [-coupling, coupling]])


def fallback_sizes(pair: Pair) -> Array:
    """Bounds on each entry of the fallback's state where sᵀ P s <= 1."""
    return root(pair.weights / (pair.weights - 1)) if pair.fallback.looks else pair.weights[:0]


def with_foresight(sampled: Sampled, foresight: Array) -> Sampled:
    """The fallback reads the estimate at a queue's end, which lacks what the loop adds to a sensor."""
    return replace(sampled, lags=replace(sampled.lags, stale=upper(foresight + _looped_error(sampled))))


def _looped_error(s: Sampled) -> Array:
    looped = abs(s.channel_to_sensor[:, : s.lags.looped]) @ s.channel_sizes[: s.lags.looped]
    return looped + abs(s.source_to_sensor[:, s.sources.held]).sum(axis=1)


def start_value(sampled: Sampled, weights: Array, start: Array) -> Array:
    """A bound on B² at init, where the fallback's state is `start`."""
    spread = box_cover(np.column_stack([sampled.start - start, sampled.start_spread]))
    along = abs(start @ sampled.start_spread).sum() + abs(start @ (sampled.start - start))
    return upper(start @ start + 2 * along + weighted_radius(spread, weights) ** 2)


@dataclass(frozen=True)
class ClosedLoop:
    """[s⁺; q] = [successor; channels] · [s, p, w], and s⁺ also gets jitter · v with |v_l| <= 1."""

    columns: Blocks  # plant, fallback, push, source, centre, one
    successor: Array
    channels: Array
    coupling: Array  # p_i² <= Σ_j coupling[i, j] q_j²
    source_sizes: Array
    jitter: Array
    output: Array  # the fallback's inputs, about the centre's, from s
    output_error: Array
    aim_error: Array  # the same before any glide
    output_reach: Array  # bounds on each |output · s| where sᵀ P s <= 1
    drift: Array  # bounds how far the nominal plant moves from a centre, in the estimator's coordinates
    stride: Array  # with a slew, the change of each input from the last result, from s
    stride_error: Array

    @property
    def states(self) -> slice:
        return self.columns.span("plant", "fallback")

    def within(self, share: Array) -> "ClosedLoop":
        """For centres within this share of their box."""
        scales = self.columns.join(source=1, centre=share, one=1)[self.columns.span("source", "one")]
        return replace(self, source_sizes=self.source_sizes * scales)

    def longest_strides(self, matrix: Array) -> Array:
        """Bounds on that change where sᵀ matrix s <= 1."""
        return upper(support(self.stride, inverse(matrix)) + self.stride_error)

    def dissipation(self, matrix: Array, multipliers: Multipliers) -> Array:
        """Positive definite if V⁺ <= decay · V + Σ sources · w² for V = sᵀ matrix s, jitter aside."""
        states = len(matrix)
        allowed = np.diag(
            np.concatenate([like(np.zeros(states), matrix), multipliers.channels, multipliers.sources])
        )
        allowed[:states, :states] = multipliers.decay * matrix
        spent = product(self.successor.T, product(matrix, self.successor))
        return (
            allowed
            - spent
            - self.channels.T @ (self.channels * (abs(multipliers.channels) @ self.coupling)[:, None])
        )

    def dissipates(self, matrix: Array, multipliers: Multipliers) -> bool:
        """A preview in floats."""
        found = self.dissipation(matrix, multipliers)
        diagonal = np.diag(found)
        return bool(
            np.all(diagonal > 0) and np.linalg.eigvalsh(found / np.sqrt(np.outer(diagonal, diagonal)))[0] > 0
        )

    def load(self, multipliers: Multipliers) -> Array:
        return upper((abs(multipliers.sources) * self.source_sizes * self.source_sizes).sum())

    def jitter_load(self, matrix: Array) -> Array:
        """What rounding can add to V⁺, when V⁺ <= 1 without it."""
        reach = support(self.jitter.T, matrix).sum()
        return upper(reach * (2 + reach))

    def total_load(self, matrix: Array, multipliers: Multipliers) -> Array:
        """The most that the sources and rounding add to V⁺."""
        return self.load(multipliers) + self.jitter_load(matrix)


def close_loop(
    sampled: Sampled, ports: Ports, pair: Pair, arithmetic: Arithmetic, glide: Array = None
) -> ClosedLoop:
    """The centre and the constant 1 are further sources. They reach the plant only through the channels."""
    feedback, sources, fallback, centres = sampled.feedback, sampled.sources, pair.fallback, pair.centres
    n, own, sizes = sampled.order, len(fallback.step), centre_sizes(centres)
    halves, to_pair, back = (
        Blocks(plant=n, fallback=own),
        formulas.turned(pair).terms["estimate"],
        from_pair(pair),
    )
    columns = Blocks(
        plant=n, fallback=own, push=len(feedback.coupling), source=sources.size, centre=centres.axes, one=1
    )
    over = Blocks(centre=centres.axes, one=1)
    resting, pushing = back @ centres.state, centres.input - over.join(one=ports.input_centre[:, None])
    moved = (
        sampled.transition @ resting
        - resting
        + sampled.input @ pushing
        + over.join(one=sampled.drift[:, None])
    )
    offsets = (
        feedback.from_state @ resting
        + feedback.from_input @ pushing
        + over.join(one=feedback.offset[:, None])
    )
    reading, aim_error, state_error = _rounding(sampled, ports, pair, resting, arithmetic)

    operands = {
        "fallback": columns.join(fallback=like(np.eye(own), back)),
        "reading": columns.join(
            plant=sampled.sensor @ back, push=feedback.to_sensor, source=sampled.source_to_sensor
        ),
    }
    output = like(formulas.fallback_input(fallback).change(operands), back)
    output_error, stride, stride_error = aim_error, 0 * output, 0 * aim_error
    if glide is not None:
        kept, last = (1 - glide)[:, None], sampled.previous[:, :-1]
        stride = glide[:, None] * (output - columns.join(plant=last @ back))
        output = glide[:, None] * output + columns.join(plant=kept * last @ back)
        unsteady = last @ resting + over.join(one=sampled.previous[:, -1:]) - pushing
        apart = abs(kept * unsteady) @ sizes
        # In sizes of an input, a difference is at most 2 and an end of the slew 3. The start adds 2.
        count = arithmetic.counts[Step.GLIDE]
        roundings = count.base + 2 * count.depth + 3 * arithmetic.depth(Step.SLEW) + 2
        rounding = arithmetic.relative(roundings, back) * (abs(ports.input_centre) + sampled.input_size)
        rounding = rounding + arithmetic.underflow(Step.GLIDE, back) + arithmetic.underflow(Step.SLEW, back)
        output_error = upper(aim_error + apart + rounding * (~is_zero(kept[:, 0])).astype(int))
        stride_error = upper(output_error + abs(unsteady) @ sizes)
    plant_rows = columns.join(
        plant=sampled.transition @ back, push=feedback.to_state, source=sampled.source_to_state
    )
    channel_rows = columns.join(
        plant=feedback.from_state @ back,
        source=feedback.from_source,
        centre=offsets[:, over.centre],
        one=offsets[:, over.one],
    )

    # A wrong input also reaches each channel, and through it the state and the sensors.
    through_channels = halves.stack(
        plant=to_pair @ feedback.to_state, fallback=fallback.gain @ feedback.to_sensor
    )
    jitter = [
        halves.stack(plant=to_pair @ np.hstack([sampled.input * output_error, moved * sizes])),
        through_channels * norm(feedback.coupling * (abs(feedback.from_input) @ output_error)),
        halves.stack(fallback=np.diag(state_error)),
    ]
    return ClosedLoop(
        columns=columns,
        successor=halves.stack(
            plant=to_pair @ (plant_rows + sampled.input @ output),
            fallback=operands["fallback"] + formulas.next_fallback(fallback).change(operands),
        ),
        channels=channel_rows + feedback.from_input @ output,
        coupling=feedback.coupling,
        source_sizes=np.append(feedback.source_sizes + sources.join(noise=reading), sizes),
        jitter=np.hstack(jitter),
        output=output[:, columns.span("plant", "fallback")],
        output_error=output_error,
        aim_error=aim_error,
        output_reach=norm(fallback.output * fallback_sizes(pair)) if own else 0 * output_error,
        drift=abs(moved) @ sizes,
        stride=stride[:, columns.span("plant", "fallback")],
        stride_error=stride_error,
    )


def _rounding(
    sampled: Sampled, ports: Ports, pair: Pair, resting: Array, arithmetic: Arithmetic
) -> tuple[Array, Array, Array]:
    """The errors of the reading about the centre, of the fallback's input, and of its next state."""
    centres, fallback, reading = pair.centres, pair.fallback, reading_error(sampled, ports, arithmetic)
    sizes = {"centre": centre_sizes(centres), "reading": sampled.sensor_size + reading}
    to_steady, to_local = formulas.steady_input(centres), formulas.local_reading(centres)
    # A fixed centre's input is one constant, and a term that is zero is left out.
    steady_error = arithmetic.error(to_steady, to_steady, sizes) * bool(centres.axes)
    if not is_zero(centres.reading).all():
        reading = reading + arithmetic.error(to_local, to_local, sizes)
    reading = reading + abs(sampled.sensor @ resting - centres.reading) @ sizes["centre"]
    if not fallback.looks:
        return reading, steady_error, reading[:0]
    # The stale part is in the reading before the centre is taken off, so it meets that rounding too.
    reading = reading + sampled.lags.stale * (
        1 + arithmetic.relative(arithmetic.depth(Step.LOCAL_READING), reading)
    )
    sizes = {
        "fallback": fallback_sizes(pair),
        "steady": abs(centres.input) @ sizes["centre"] + steady_error,
        "reading": upper(norm(sampled.sensor @ from_pair(pair)) + sampled.sensor_error + reading),
    }
    to_input, to_next = formulas.fallback_input(fallback), formulas.next_fallback(fallback)
    output_error, state_error = (arithmetic.error(rule, rule, sizes) for rule in (to_input, to_next))
    return reading, output_error + steady_error, state_error
