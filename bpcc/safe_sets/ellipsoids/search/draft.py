"""Round the gains of one or more candidates, and lay out their centres for the hull that they share.

The result is a draft: it lacks only the constants that allow for errors, which `quantise` sizes.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.rounding import ideal_filters
from bpcc.estimators.observer.search.start_error import start_columns
from bpcc.estimators.observer.search.timing_constants import lookahead_for
from bpcc.proof.rounder import Rounder
from bpcc.proof.sampling.sampled import Sampled, with_bias
from bpcc.proof.witness import ErrorWitness, PairWitness, Witness
from bpcc.safe_sets.ellipsoids.proof.barrier import barrier_matrix
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds, PairBounds
from bpcc.safe_sets.ellipsoids.search.iterate import level_loads
from bpcc.safe_sets.ellipsoids.search.levels import with_least_level, with_walls
from bpcc.safe_sets.ellipsoids.search.search import Candidate
from bpcc.safe_sets.ellipsoids.search.waking import wake_gain
from bpcc.step.constants import (
    Aim,
    Centres,
    Constants,
    Fallback,
    Filters,
    Pair,
    Ports,
    Ring,
    Switching,
    Wake,
)

_ABSURD = 1000  # times the furthest reading that the safe set allows
_PASSES = 3
_ROOM = 1.02  # on what each pass found, for the next to differ
_NO_FUNNEL_YET = 1e3


def draft(members: Sequence[Candidate], owner: Candidate) -> tuple[Constants, Witness]:
    """The estimator is the owner's, who is one of the members."""
    task, frame, rounder = owner.task, owner.iterate.frame, Rounder(owner.task.arithmetic)
    assert owner.iterate.tuning
    sampled = with_bias(owner.forecast.setting.sampled, owner.iterate.tuning.bias)
    centre = rounder.nearest(sampled.sensor_offset, task.arithmetic.unit * sampled.sensor_size / 8)
    ports = Ports(*rounder.input_ends(task.plant), frame.centre_input, centre, 0 * centre)
    pairs = [_pair(member, owner, rounder) for member in members]
    walled = tuple(_walled_as(pair, member, rounder) for pair, member in zip(pairs, members, strict=True))
    unset = Switching(0.0, 0.0, 0.0, 0.0, 0, 0 * frame.centre_input)
    constants = Constants(
        ports,
        _filters(owner, sampled, rounder),
        0 * centre,
        None,
        None,
        walled,
        None,
        unset,
        lookahead_for(
            task.plant, owner.forecast.setting.sampled, frame.centre_input, owner.iterate.tuning.bias
        ),
        task.slews,
    )
    is_plain = len(members) == 1 and not task.style.roams
    if task.wakes or not is_plain:
        constants = replace(constants, wake=Wake(np.zeros(0), 0 * centre, 0, np.zeros(0), 0.0))
    funnel = (
        float(frame.funnel)
        if is_plain or not any(m.iterate.frame.funnel for m in members)
        else _NO_FUNNEL_YET
    )
    own = tuple(_pair_witness(member, pair) for member, pair in zip(members, pairs, strict=True))
    witness = Witness(
        task.directions,
        task.halvings,
        task.fit,
        frame.centre,
        frame.basis,
        funnel,
        task.gauge,
        _first_error(owner),
        own,
        task.trends,
    )

    for _ in range(_PASSES + (funnel == _NO_FUNNEL_YET)):
        bounds = Bounds(task.plant, task.period, constants, witness, task.arithmetic.counts)
        constants = replace(
            constants, ports=replace(ports, sensor_span=rounder.up(_ABSURD * bounds.sampled.sensor_size))
        )
        if constants.wake:
            gain = wake_gain(with_bias(bounds.sampled, witness.error.bias))
            gain = rounder.nearest(gain, task.arithmetic.unit / bounds.sampled.sensor_size)
            bounds.constants = constants = replace(constants, wake=replace(constants.wake, gain=gain))
        # The states' sizes bound the rounding, which in turn adds a little to the sizes.
        estimate_sizes, spread_sizes = bounds.analysis.state_sizes()
        error = replace(witness.error, estimate_sizes=1.05 * estimate_sizes, spread_sizes=1.05 * spread_sizes)
        witness = replace(witness, error=error)
        if not is_plain:
            # A box never grows back, so none is laid out for the loads that there are without a funnel.
            if witness.funnel != _NO_FUNNEL_YET or task.plant.memory.delay:
                laid = [_laid_out(pair, own, rounder) for pair, own in zip(pairs, bounds.pairs, strict=True)]
                constants = replace(constants, pairs=tuple(laid))
            if funnel and not task.plant.memory.delay:
                witness = replace(witness, funnel=_ROOM * float(bounds.funnel_needed()))

    forecast, weights = owner.forecast, owner.iterate.weights
    room = task.thresholds[1] - np.sqrt(owner.start_value) - forecast.steady_radius[0]
    columns = start_columns(bounds.analysis, weights, room)
    return constants, replace(witness, error=replace(witness.error, start_columns=columns))


def _pair(member: Candidate, owner: Candidate, rounder: Rounder) -> Pair:
    """With its whole box, and no walls."""
    iterate, frame, sensor = member.iterate, owner.iterate.frame, owner.forecast.setting.sampled.sensor
    assert iterate.fallback
    turn = None if member is owner else rounder.nearest(np.linalg.solve(iterate.frame.basis, frame.basis))
    to_pair = np.linalg.inv(frame.basis) if turn is None else turn @ np.linalg.inv(frame.basis)
    sensor = sensor if turn is None else sensor @ np.linalg.inv(turn)
    centres = iterate.terrain.centres(
        to_pair, sensor, iterate.frame.centre - frame.centre, iterate.frame.centre_input
    )
    fallback = Fallback(*(rounder.nearest(part) for part in vars(iterate.fallback).values()))
    pair = iterate.pair(rounded(centres, rounder))
    return replace(pair, turn=turn, weights=rounder.nearest(pair.weights), fallback=fallback)


def _walled_as(pair: Pair, member: Candidate, rounder: Rounder) -> Pair:
    found, own = member.forecast.setting.centres, pair.centres
    centres = replace(found, state=own.state, input=own.input, reading=own.reading)
    return replace(pair, centres=rounded(centres, rounder))


def _laid_out(pair: Pair, bounds: PairBounds, rounder: Rounder) -> Pair:
    """`pair` has its whole box, and `bounds` are those of the last pass."""
    inputs = bounds.input_rooms if pair.fallback.looks or pair.centres.axes else []
    rooms = [
        replace(room, between=_ROOM * room.between)
        for room in itertools.chain(*bounds.limit_rooms.values(), inputs)
    ]
    loads = level_loads(bounds.loop, barrier_matrix(pair), bounds.witness.invariance)
    # The rooms hold within the last box, so the box can only shrink.
    last = replace(pair.centres, low=bounds.pair.centres.low, high=bounds.pair.centres.high)
    centres = with_least_level(
        with_walls(last, rooms, 32 * rounder.arithmetic.unit + 1e-9), (1 + (_ROOM - 1) / 4) * loads
    )
    return replace(pair, centres=rounded(centres, rounder))


def rounded(centres: Centres, rounder: Rounder) -> Centres:
    def lines(matrix: Array) -> Array:
        """Terms too small to matter become zeros, which cost nothing in C."""
        return rounder.nearest(matrix, rounder.arithmetic.unit / 16 * abs(matrix).max(axis=1, keepdims=True))

    aim = centres.aim
    return replace(
        centres,
        **{name: lines(getattr(centres, name)) for name in ("state", "input", "reading")},
        **{
            name: rounder.nearest(getattr(centres, name))
            for name in ("low", "high", "walls", "least_gap", "most_gap")
        },
        rings=tuple(
            Ring(lines(ring.rows), rounder.nearest(ring.offset), ring.keeps_out) for ring in centres.rings
        ),
        aim=Aim(lines(aim.nearest), *map(rounder.nearest, (aim.lean, aim.allowance, aim.widest_gap))),
    )


def _pair_witness(member: Candidate, pair: Pair) -> PairWitness:
    assert member.iterate.multipliers
    metric = member.forecast.setting.metric
    return PairWitness(
        member.iterate.multipliers,
        metric if pair.turn is None else pair.turn.T @ metric @ pair.turn,
        None,
        member.task.patch,
    )


def _filters(candidate: Candidate, sampled: Sampled, rounder: Rounder) -> Filters:
    """Constants too small to matter become zeros, which cost nothing in C."""
    forecast, speck = candidate.forecast, rounder.arithmetic.unit / 16
    ideal = ideal_filters(
        sampled, rounder.nearest(forecast.gains[0]), rounder.nearest(forecast.correction[0])
    )
    channel_speck = speck * sampled.channel_sizes[:, None]
    return replace(
        ideal,
        start=rounder.nearest(ideal.start, speck),
        sensor=rounder.nearest(ideal.sensor, speck * sampled.sensor_size[:, None]),
        step=rounder.nearest(ideal.step, speck),
        input=rounder.nearest(ideal.input, speck / sampled.input_size),
        channel_state=rounder.nearest(ideal.channel_state, channel_speck),
        channel_offset=rounder.nearest(ideal.channel_offset, channel_speck),
        spread_step=rounder.nearest(ideal.spread_step, speck),
        spread_channel=rounder.nearest(ideal.spread_channel),
        spread_input=rounder.nearest(ideal.spread_input, speck / sampled.input_size),
    )


def _first_error(owner: Candidate) -> ErrorWitness:
    assert owner.iterate.tuning
    forecast, sampled = owner.forecast, owner.forecast.setting.sampled
    decay, metric = float(forecast.decay[0]), forecast.metric
    return ErrorWitness(
        bias=owner.iterate.tuning.bias,
        decay=decay,
        metric=metric,
        mismatch_scales=np.sqrt((1 - decay) * forecast.mixture[0]) * forecast.tracked,
        start_columns=np.zeros((len(metric), 0)),
        estimate_sizes=np.full(len(metric), sampled.extents.max()),
        spread_sizes=np.zeros((sampled.directions, len(metric))),
    )
