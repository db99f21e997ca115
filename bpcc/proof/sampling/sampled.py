"""The sampled plant about its centre, in the step's coordinates z:

    z⁺ = Φ z + Γ u + drift + G p + B w
    y  = c z + sensor_offset + H p + D_y w
    q  = C z + D u + q_offset + D_q w,        p_j = δ[owners[j]] q_j,   |w_l| <= source_sizes[l].

The sources w are the sensors' noise, the disturbances, and the remainders of sampling.
"""

from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, inverse, like, size, upper
from bpcc.blocks import Blocks
from bpcc.model.uncertainty.enclosure import VARYING
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.sampling.period import Period, sensed_channels
from bpcc.proof.sampling.remainders import Remainders, split_remainders
from bpcc.proof.sampling.trends import mean_channels


@dataclass(frozen=True)
class Feedback:
    """The uncertainty as the barrier sees it: p_i² <= Σ_j coupling[i, j] q_j², for any such p.

    The channels come first. With a gauge, the part of each remainder that grows with the signals
    is one more p, the gauge's rows are more q, and the sources keep only the rest.
    """

    to_state: Array
    to_sensor: Array
    from_state: Array
    from_input: Array
    from_source: Array
    offset: Array
    coupling: Array
    source_sizes: Array


@dataclass(frozen=True)
class Lags:
    """What inexact timing adds: see `timed.py`. `Feedback` has only the first `looped` channels."""

    looped: int
    windows: Array  # for each channel, how many samples after its q its p may come
    missed: Array  # 1 where a channel (row) is the error of a sensor's stand-in reading
    stale: Array  # further noise, for a fallback that reads the sensors
    start_sizes: Array  # bounds on |q| in the prelude
    first_error: Array  # `sensor_error` for the first reading
    strides: Array  # bounds on the change of each c z in one sample


@dataclass(frozen=True)
class Sampled:
    transition: Array  # Φ
    input: Array  # Γ
    drift: Array
    sensor: Array  # c
    sensor_offset: Array
    channel_to_state: Array  # G
    channel_to_sensor: Array  # H
    state_to_channel: Array  # C
    input_to_channel: Array  # D
    channel_offset: Array
    channel_sizes: Array  # bounds on |q| inside the safe set
    owners: tuple[int, ...]
    sources: Blocks  # noise, held, drift, gap, rest
    source_to_state: Array  # B
    source_to_sensor: Array  # D_y
    source_to_channel: Array  # D_q
    source_sizes: Array
    feedback: Feedback
    input_size: Array  # bounds on each |u|, about the centre
    extents: Array  # bounds on each |z| inside the safe set
    sensor_extent: Array  # and on each |c z|
    start: Array
    start_spread: Array  # the start is within start + start_spread · [-1, 1]
    previous: Array  # the last result about the centre, from [z, 1], where the state holds it
    lags: Lags

    @property
    def order(self) -> int:
        return len(self.transition)

    @property
    def directions(self) -> int:
        return len(set(self.owners) - {VARYING})

    @property
    def is_varying(self) -> Array:
        return np.equal(self.owners, VARYING)

    @property
    def ownership(self) -> Array:
        """1 where a direction (row) drives a channel (column)."""
        return like(np.equal.outer(range(self.directions), self.owners).astype(int), self.transition)

    @property
    def sensor_error(self) -> Array:
        """The most that the channels and the sources add to each y that is read inside the safe set."""
        return self.sensor_error_for(self.channel_sizes * (1 - self.lags.missed.sum(axis=1)))

    def sensor_error_for(self, channel_sizes: Array) -> Array:
        return abs(self.channel_to_sensor) @ channel_sizes + abs(self.source_to_sensor) @ self.source_sizes

    @property
    def sensor_size(self) -> Array:
        """A bound on each |y - sensor_offset| inside the safe set."""
        return upper(self.sensor_extent + self.sensor_error_for(self.channel_sizes))


def with_bias(sampled: Sampled, columns: Array) -> Sampled:
    """The same plant with extra states b⁺ = b that push it along `columns`, and are always zero.

    An estimator for this plant has integral action: its b soaks up a steady error in the model.
    """
    extra = columns.shape[1]
    if not extra:
        return sampled

    def padded(array: Array, *axes: int) -> Array:
        longer = like(np.zeros([n + extra * (axis in axes) for axis, n in enumerate(array.shape)]), columns)
        longer[tuple(map(slice, array.shape))] = array
        return longer

    transition = padded(sampled.transition, 0, 1)
    transition[:, sampled.order :] = np.vstack([columns, like(np.eye(extra), columns)])
    longer = ("input", "drift", "channel_to_state", "source_to_state", "extents", "start", "start_spread")
    changes = {name: padded(getattr(sampled, name), 0) for name in longer}
    changes |= {name: padded(getattr(sampled, name), 1) for name in ("sensor", "state_to_channel")}
    return replace(sampled, transition=transition, **changes)


def channel_shares(period: Period, shares: Array) -> Array:
    """For each sampled channel that moves the state, from those of the model's varying ones."""
    whole = like(np.ones(int((~period.model.is_varying).sum())), shares)
    return np.append(whole, shares)[mean_channels(period)[2]]


def within_patch(sampled: Sampled, period: Period, shares: Array) -> Sampled:
    """As a fallback sees it that keeps each of the model's varying δ within its share of ±1."""
    scales, to_state = channel_shares(period, shares), sampled.feedback.to_state.copy()
    to_state[:, : len(scales)] *= scales
    return replace(sampled, feedback=replace(sampled.feedback, to_state=to_state))


class Coordinates:
    """Maps from [z, u, h, 1], where z and u are about their centres."""

    def __init__(self, period: Period, frame: Frame) -> None:
        xi, memory = period.model.xi, period.model.memory
        self.over = over = Blocks(state=memory.size, input=memory.inputs, load=xi.count("load"), one=1)
        picks = like(np.eye(over.size), frame.basis)
        absolute = np.vstack([
            over.join(state=frame.basis, one=frame.centre[:, None]),
            picks[over.input] + over.join(one=frame.centre_input[:, None]),
        ])  # fmt: skip
        rest = picks[over.span("load", "one")]
        self.acting = np.vstack([memory.acting @ absolute, rest])  # ξ over the coming period
        self.sensed = np.vstack([memory.sensed @ absolute, rest])  # ξ as the sensors see it
        self.to_z = inverse(frame.basis)
        following = np.vstack([period.step @ self.acting, memory.carried @ absolute])
        self.successor = self.to_z @ (following - over.join(one=frame.centre[:, None]))


def sample(period: Period, frame: Frame, remainders: Remainders, gauge: Array) -> Sampled:
    """As if each reading and result came on time. `gauge` is square over ξ, or has no rows."""
    model, forces, maps = period.model, period.forces, Coordinates(period, frame)
    over, outputs, successor, envelope = maps.over, model.outputs, maps.successor, remainders.envelope

    # A channel acts on the state through its mean over the period, and on the sensors at once.
    columns, rows, moving = mean_channels(period)
    sensed = sensed_channels(model)
    acting = [model.owners[j] for j in (*moving, *sensed)]
    owners = [
        VARYING if owner == VARYING else sorted(set(acting) - {VARYING}).index(owner) for owner in acting
    ]
    sensor, count = model.nominal[outputs.sensor] @ maps.sensed, len(owners)
    signals = np.vstack([rows @ maps.acting, model.rows[sensed] @ maps.sensed, gauge @ maps.acting])
    # Only the box holds of an input that is past, and at a first reading that comes before any set is shown.
    is_unfunnelled = model.memory.remembered or frame.wakes
    sensed_extent = envelope.extent_without_slab if is_unfunnelled else envelope.extent

    input_size = np.maximum(
        upper(model.input_high - frame.centre_input), upper(frame.centre_input - model.input_low)
    )
    # No true sensor sees the new u, but a witness can move such a term into the nominal model.
    noise = model.noise + size(sensor[:, over.input]) @ input_size
    sources = Blocks(
        noise=len(noise),
        held=over.count("load"),
        drift=forces.count("drift"),
        gap=forces.count("gap"),
        rest=model.order,
    )

    # The mean of ν reaches a channel as it reaches the state, so the barrier sees that the two go together.
    fed = (np.isin(range(forces.count("gap")), moving) & ~model.is_varying) * (
        model.with_loads and not (period.cells or model.is_discrete)
    )
    from_drift = model.rows[:, model.xi.load] * fed.astype(int)[:, None]

    def source_sizes(found: Remainders) -> Array:
        drift = found.mean_force[forces.drift]
        gap = size(found.mean_force[forces.gap] - size(from_drift) @ drift)
        return sources.join(noise=noise, held=1, drift=drift, gap=gap, rest=found.rest)

    from_plant = maps.to_z[:, model.memory.blocks.plant]
    response = from_plant @ period.mean_response
    source_to_state = sources.join(
        held=successor[:, over.load],
        drift=response[:, forces.drift],
        gap=response[:, forces.gap],
        rest=from_plant,
    )
    fixed, growing = remainders.as_sources, source_to_state[:, :0]
    if len(gauge):
        fixed, relative = split_remainders(period, gauge)
        growing = (source_to_state * source_sizes(relative))[:, sources.span("gap", "rest")]
    pushes = Blocks(moving=len(moving), sensed=len(sensed), growing=growing.shape[1])
    channels, coupling = pushes.span("moving", "sensed"), np.zeros((pushes.size, len(signals)))
    coupling[channels, channels], coupling[pushes.growing, count:] = np.eye(count), 1
    feedback = Feedback(
        to_state=pushes.join(moving=from_plant @ columns, growing=growing),
        to_sensor=pushes.join(sensed=model.columns[outputs.sensor][:, sensed]),
        from_state=signals[:, over.state],
        from_input=signals[:, over.input],
        from_source=sources.join(
            held=signals[:, over.load],
            drift=np.vstack([from_drift[moving], 0 * signals[len(moving) :, over.load]]),
        ),
        offset=signals[:, over.one][:, 0],
        coupling=like(coupling, frame.basis),
        source_sizes=source_sizes(fixed),
    )
    nothing, previous = 0 * noise, model.memory.previous
    found = Sampled(
        transition=successor[:, over.state],
        input=successor[:, over.input],
        drift=successor[:, over.one][:, 0],
        sensor=sensor[:, over.state],
        sensor_offset=sensor[:, over.one][:, 0],
        channel_to_state=feedback.to_state[:, channels],
        channel_to_sensor=feedback.to_sensor[:, channels],
        state_to_channel=feedback.from_state[channels],
        input_to_channel=feedback.from_input[channels],
        channel_offset=feedback.offset[channels],
        channel_sizes=np.append(
            upper(envelope.extent(rows) + abs(from_drift[moving]) @ period.mean_drift),
            sensed_extent(model.rows[sensed]),
        ),
        owners=tuple(owners),
        sources=sources,
        source_to_state=source_to_state,
        source_to_sensor=sources.join(noise=np.eye(len(noise)), held=sensor[:, over.load]),
        source_to_channel=feedback.from_source[channels],
        source_sizes=source_sizes(remainders.as_sources),
        feedback=feedback,
        input_size=input_size,
        extents=frame.hull.extent(like(np.eye(model.memory.size), frame.basis)),
        sensor_extent=frame.hull.extent(sensor[:, over.state]),
        start=maps.to_z @ (model.start_middle - frame.centre),
        start_spread=maps.to_z @ model.start_edges if frame.wakes else maps.to_z * model.start_radius,
        previous=np.column_stack([previous @ frame.basis, previous @ frame.centre - frame.centre_input]),
        lags=Lags(count, np.zeros(count, int), np.zeros((count, len(noise)), int), nothing, 0, 0, nothing),
    )
    return replace(
        found, lags=replace(found.lags, start_sizes=found.channel_sizes, first_error=found.sensor_error)
    )
