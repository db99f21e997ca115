"""The closed loop under the fallback, on s = [x, fallback state]."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, like, norm, product, root, upper
from bpcc.blocks import Blocks
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.ellipsoids import box_cover, support, weighted_radius
from bpcc.proof.rounding import reading_error
from bpcc.proof.sampled import Sampled
from bpcc.proof.witness import Multipliers
from bpcc.runtime import formulas
from bpcc.runtime.constants import Fallback, Ports


def barrier_matrix(weights: Array) -> Array:
    """P, with B² = sᵀ P s."""
    coupling = np.diag(weights - 1)
    return np.block([[np.diag(weights), -coupling], [-coupling, coupling]])


def fallback_sizes(weights: Array) -> Array:
    """Bounds on each entry of the fallback's state where B <= 1."""
    return root(weights / (weights - 1))


def start_value(sampled: Sampled, weights: Array, start: Array) -> Array:
    """A bound on B² at init, where the fallback's state is `start`."""
    spread = box_cover(np.column_stack([sampled.start - start, sampled.start_spread]))
    along = abs(start @ sampled.start_spread).sum() + abs(start @ (sampled.start - start))
    return upper(start @ start + 2 * along + weighted_radius(spread, weights) ** 2)


@dataclass(frozen=True)
class ClosedLoop:
    """[s⁺; q] = [successor; channels] · [s, p, w], and s⁺ also gets jitter · v with |v_l| <= 1."""

    columns: Blocks  # plant, fallback, push, source, one
    successor: Array
    channels: Array
    coupling: Array  # p_i² <= Σ_j coupling[i, j] q_j²
    source_sizes: Array
    jitter: Array
    output: Array  # the fallback's inputs, about the centre, from s
    output_error: Array

    @property
    def states(self) -> slice:
        return self.columns.span("plant", "fallback")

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
    sampled: Sampled, ports: Ports, fallback: Fallback, weights: Array, arithmetic: Arithmetic
) -> ClosedLoop:
    n, feedback, sources = sampled.order, sampled.feedback, sampled.sources
    halves = Blocks(plant=n, fallback=n)
    # The constant 1 is one more source, which carries the channels' offsets.
    columns = Blocks(plant=n, fallback=n, push=len(feedback.coupling), source=sources.size, one=1)
    reading = reading_error(sampled, ports, arithmetic)
    sizes = {
        "fallback": fallback_sizes(weights),
        "centre": abs(ports.input_centre),
        "reading": sampled.sensor_size + reading,
    }
    to_input, to_next = formulas.fallback_input(fallback), formulas.next_fallback(fallback)
    output_error, state_error = (arithmetic.error(rule, rule, sizes) for rule in (to_input, to_next))

    operands = {
        "fallback": columns.join(fallback=like(np.eye(n), weights)),
        "reading": columns.join(
            plant=sampled.sensor, push=feedback.to_sensor, source=sampled.source_to_sensor
        ),
    }
    output = to_input.change(operands)
    plant_rows = columns.join(
        plant=sampled.transition, push=feedback.to_state, source=sampled.source_to_state
    )
    channel_rows = columns.join(
        plant=feedback.from_state, source=feedback.from_source, one=feedback.offset[:, None]
    )

    # A wrong input also reaches each channel, and through it the state and the sensors.
    through_channels = halves.stack(plant=feedback.to_state, fallback=fallback.gain @ feedback.to_sensor)
    jitter = [
        halves.stack(plant=np.column_stack([sampled.input * output_error, sampled.drift])),
        through_channels * norm(feedback.coupling * (abs(feedback.from_input) @ output_error)),
        halves.stack(fallback=np.diag(state_error)),
    ]
    return ClosedLoop(
        columns=columns,
        successor=halves.stack(
            plant=plant_rows + sampled.input @ output,
            fallback=operands["fallback"] + to_next.change(operands),
        ),
        channels=channel_rows + feedback.from_input @ output,
        coupling=feedback.coupling,
        source_sizes=np.append(feedback.source_sizes + sources.join(noise=reading), like(1, weights)),
        jitter=np.hstack(jitter),
        output=halves.join(fallback=fallback.output),
        output_error=output_error,
    )


def largest_output(loop: ClosedLoop, fallback: Fallback, weights: Array) -> Array:
    """Bounds on each |u - input_centre| of the fallback where B <= 1."""
    return upper(norm(fallback.output * fallback_sizes(weights)) + loop.output_error)
