"""The sampled plant with its timing: late calls, late and missing readings, and an unsure held input.

Each adds varying channels, whose signals the C can follow, and a little to the sources.
"""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array, approximate, like, size, upper
from bpcc.blocks import Blocks
from bpcc.model.uncertainty.enclosure import VARYING
from bpcc.proof.sampling.blur import blur_of
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.sampling.period import Period
from bpcc.proof.sampling.remainders import Remainders
from bpcc.proof.sampling.sampled import Coordinates, Sampled, sample

HELD_ROUNDING = 2.0**-23  # the queue holds the held input as a number of the target, within its range


def sample_in_time(period: Period, frame: Frame, remainders: Remainders, gauge: Array) -> Sampled:
    model, found = period.model, sample(period, frame, remainders, gauge)
    if period.prelude:
        if not frame.wakes:
            raise ArithmeticError("the hull does not hold the prelude")
        maps, own = Coordinates(period, frame), len(found.owners)
        found = _with_jitter(found, period, maps) if period.jitter else found
        found = _with_blur(found, period, frame, remainders, maps) if model.timing.span else found
        found = _with_unsure_hold(found, period) if model.timing.route.queued else found
        found = _with_start_sizes(found, period, frame, maps, own)
    return _with_dropouts(found, model.dropouts, frame) if any(model.dropouts) else found


def _with_channels(
    s: Sampled,
    to_state: Array,
    to_sensor: Array,
    rows: Array,
    sizes: Array,
    windows: Array,
    missed: Array = 0,
) -> Sampled:
    """`rows` are over [z, u, h, 1], without the h. Those that the fallback's loop can hold come first."""
    count, f, lags, inputs = len(rows), s.feedback, s.lags, s.input.shape[1]
    from_state, from_input, offset = rows[:, : s.order], rows[:, s.order : s.order + inputs], rows[:, -1]
    from_source = like(np.zeros((count, s.sources.size)), rows)
    missed = np.broadcast_to(missed, (count, len(s.sensor)))
    looped = int(np.sum((windows == 0) & ~missed.any(axis=1)))
    if looped and lags.looped != len(s.owners):
        raise ArithmeticError("the channels are out of order")

    def among(old: Array, new: Array) -> Array:
        return np.concatenate([old[: lags.looped], new[:looped], old[lags.looped :]])

    places = np.insert(np.arange(f.coupling.shape[1]), lags.looped, np.zeros(looped, int))
    coupling = (
        f.coupling[:, places] if f.coupling.size else like(np.zeros((len(f.coupling), len(places))), rows)
    )
    is_new = (lags.looped <= np.arange(len(places))) & (np.arange(len(places)) < lags.looped + looped)
    feedback = replace(
        f,
        to_state=among(f.to_state.T, to_state.T).T,
        to_sensor=among(f.to_sensor.T, to_sensor.T).T,
        from_state=among(f.from_state, from_state),
        from_input=among(f.from_input, from_input),
        from_source=among(f.from_source, from_source),
        offset=among(f.offset, offset),
        coupling=among(coupling * (~is_new).astype(int), like(np.eye(len(places))[is_new], rows)),
    )
    return replace(
        s,
        channel_to_state=np.hstack([s.channel_to_state, to_state]),
        channel_to_sensor=np.hstack([s.channel_to_sensor, to_sensor]),
        state_to_channel=np.vstack([s.state_to_channel, from_state]),
        input_to_channel=np.vstack([s.input_to_channel, from_input]),
        channel_offset=np.append(s.channel_offset, offset),
        channel_sizes=np.append(s.channel_sizes, upper(sizes)),
        owners=s.owners + (VARYING,) * count,
        source_to_channel=np.vstack([s.source_to_channel, from_source]),
        feedback=feedback,
        lags=replace(
            lags,
            looped=lags.looped + looped,
            windows=np.append(lags.windows, windows),
            missed=np.vstack([lags.missed, missed]),
            start_sizes=np.append(lags.start_sizes, 0 * sizes),
        ),
    )


def _with_sources(s: Sampled, **more: Array) -> Sampled:
    added = s.sources.join(**more)
    feedback = replace(s.feedback, source_sizes=upper(s.feedback.source_sizes + added))
    return replace(s, source_sizes=upper(s.source_sizes + added), feedback=feedback)


def _with_jitter(s: Sampled, period: Period, maps: Coordinates) -> Sampled:
    model, push, over = period.model, period.jitter, maps.over
    assert push
    change, from_plant = (maps.sensed - maps.acting)[model.xi.input], maps.to_z[:, model.memory.blocks.plant]
    nominal, count = from_plant @ push.nominal @ change, len(push.rows)
    s = replace(
        s,
        transition=s.transition + nominal[:, over.state],
        input=s.input + nominal[:, over.input],
        drift=s.drift + nominal[:, over.one][:, 0],
    )
    sizes, unseen = abs(push.rows) @ model.strides, like(np.zeros((len(s.sensor), count)), change)
    s = _with_channels(s, from_plant @ push.columns, unseen, push.rows @ change, sizes, np.zeros(count, int))
    return _with_sources(s, rest=push.rest)


def _with_blur(
    s: Sampled, period: Period, frame: Frame, remainders: Remainders, maps: Coordinates
) -> Sampled:
    blur, over = blur_of(period, remainders), maps.over
    lead = blur.lead @ maps.acting
    sensor = s.sensor + lead[:, over.state]
    s = replace(
        s,
        sensor=sensor,
        sensor_offset=s.sensor_offset + lead[:, over.one][:, 0],
        sensor_extent=frame.hull.extent(sensor),
        lags=replace(s.lags, stale=blur.most),
    )
    order = np.argsort(blur.windows, kind="stable")
    is_moving = approximate(blur.rows).any(axis=1)
    order, left_out = order[is_moving[order]], blur.sizes * (~is_moving).astype(int)
    to_sensor, unmoved = (
        like(np.eye(len(sensor))[:, order], lead),
        like(np.zeros((s.order, len(order))), lead),
    )
    s = _with_channels(
        s, unmoved, to_sensor, blur.rows[order] @ maps.acting, blur.sizes[order], blur.windows[order]
    )
    return _with_sources(s, noise=blur.fixed + left_out)


def _with_unsure_hold(s: Sampled, period: Period) -> Sampled:
    """The queue starts full of one value, and the true held input may be another."""
    model, f = period.model, s.feedback
    sizes = upper(model.held_radius + (abs(model.held_middle) + s.input_size) * HELD_ROUNDING)
    names = ("noise", "held", "drift", "gap", "rest")
    return replace(
        s,
        sources=Blocks(**{name: s.sources.count(name) for name in names}, hold=len(sizes)),
        source_to_state=np.hstack([s.source_to_state, s.input]),
        source_to_sensor=np.hstack([s.source_to_sensor, like(np.zeros((len(s.sensor), len(sizes))), sizes)]),
        source_to_channel=np.hstack([s.source_to_channel, s.input_to_channel]),
        source_sizes=np.append(s.source_sizes, sizes),
        feedback=replace(
            f,
            from_source=np.hstack([f.from_source, 0 * f.from_input]),
            source_sizes=np.append(f.source_sizes, sizes),
        ),
    )


def _with_start_sizes(s: Sampled, period: Period, frame: Frame, maps: Coordinates, own: int) -> Sampled:
    """The first `own` channels are the plant's."""
    model, prelude, xi = period.model, period.prelude, period.model.xi
    assert prelude
    picks = like(np.eye(xi.size), s.input)
    state = model.memory.under(picks[:, xi.span("state", "input")], 1).T - xi.join(one=frame.centre[:, None])
    push = picks[xi.input] - xi.join(one=frame.centre_input[:, None])
    rows = (
        s.state_to_channel @ maps.to_z @ state
        + s.input_to_channel @ push
        + xi.join(one=s.channel_offset[:, None])
    )
    found = upper(prelude.extent(rows) + abs(s.source_to_channel) @ s.source_sizes)
    sizes = np.minimum(found, s.channel_sizes)
    first = s.sensor_error_for(np.append(s.channel_sizes[:own], sizes[own:]))
    return replace(s, lags=replace(s.lags, start_sizes=sizes, first_error=upper(first)))


def _with_dropouts(s: Sampled, dropouts: tuple[int, ...], frame: Frame) -> Sampled:
    """The C keeps a stand-in within `reach_of` the last reading, and so within twice that of a true one."""
    moved = s.sensor @ (s.transition - like(np.eye(s.order), s.input))
    strides = upper(
        frame.hull.extent(moved)
        + abs(s.sensor @ s.input) @ s.input_size
        + abs(s.sensor @ s.drift)
        + abs(s.sensor @ s.channel_to_state) @ s.channel_sizes
        + abs(s.sensor @ s.source_to_state) @ s.source_sizes
    )
    counts = np.array(dropouts)
    reach, lost = reach_of(s, strides, counts), np.eye(len(counts), dtype=int)[counts > 0]
    rows = like(np.zeros((len(lost), s.order + s.input.shape[1] + 1)), reach)
    s = _with_channels(
        s, rows[:, : s.order].T, like(lost.T, reach), rows, 2 * lost @ reach, np.zeros(len(lost), int), lost
    )
    stale = s.lags.stale + size(reach) * (counts > 0).astype(int)
    return replace(s, lags=replace(s.lags, stale=stale, strides=strides))


def reach_of(s: Sampled, strides: Array, counts: Array) -> Array:
    """The most that the C may allow for a reading's change, with room for its own rounding."""
    return upper(
        1.03 * (counts * strides + 2 * s.sensor_error) + 1e-5 * (s.sensor_size + abs(s.sensor_offset))
    )
