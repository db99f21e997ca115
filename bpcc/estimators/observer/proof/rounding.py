"""Rounding errors of the emitted arithmetic, each against the real-number formula it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, is_zero, like, norm, root, upper
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.hull import centre_sizes
from bpcc.proof.sampling.sampled import Sampled
from bpcc.proof.witness import ErrorWitness
from bpcc.step import formulas
from bpcc.step.constants import Centres, Filters, Pair, Ports, Ring
from bpcc.step.counts import Step
from bpcc.step.formulas import Sum


@dataclass(frozen=True)
class FilterErrors:
    innovation: Array
    channels: Array
    estimate: Array
    spreads: Array  # one row a direction
    tried: Array  # bounds on the entries of the next estimate and then of each next spread, for any input
    sizes: Mapping[str, Array]  # of the operands of the step's formulas


def ideal_filters(sampled: Sampled, gain: Array, channel_innovation: Array) -> Filters:
    """The filters' constants before rounding. The two gains are free, so they are exact as given.

    The gains may have leading axes, for many estimators at once.
    """
    step = sampled.transition - like(np.eye(sampled.order), gain)
    spread_channel = sampled.channel_to_state - gain @ sampled.channel_to_sensor
    return Filters(
        start=sampled.start,
        sensor=sampled.sensor,
        step=step,
        gain=gain,
        input=sampled.input,
        channel_state=sampled.state_to_channel,
        channel_innovation=channel_innovation,
        channel_offset=sampled.channel_offset[:, None],
        channel_owners=sampled.owners,
        spread_step=step - gain @ sampled.sensor,
        spread_channel=spread_channel,
        spread_input=(spread_channel[..., None, :, :] * sampled.ownership[:, None])
        @ sampled.input_to_channel,
    )


def reading_error(sampled: Sampled, ports: Ports, arithmetic: Arithmetic) -> Array:
    """Of the computed y - sensor_centre, with the rounding of y on its way in."""
    shift, span = abs(ports.sensor_centre - sampled.sensor_offset), sampled.sensor_size
    rounded = abs(sampled.sensor_offset) + 2 * span + shift
    underflow = arithmetic.underflow(Step.READING, span) + like(2 * arithmetic.tiny, span)
    return upper(shift + arithmetic.relative(1 + arithmetic.depth(Step.READING), span) * rounded + underflow)


def filter_errors(
    sampled: Sampled, ports: Ports, emitted: Filters, witness: ErrorWitness, arithmetic: Arithmetic
) -> FilterErrors:
    """These hold while the filters' states are within the witness's sizes."""
    ideal, reading = (
        ideal_filters(sampled, emitted.gain, emitted.channel_innovation),
        reading_error(sampled, ports, arithmetic),
    )
    sizes = {
        "estimate": witness.estimate_sizes,
        "reading": sampled.sensor_size + reading,
        "push": sampled.input_size,
        "one": like(np.ones(1), reading),
        "missed": sampled.lags.missed.T @ sampled.channel_sizes,
    }
    errors = {}
    for name, rule, exact in (
        ("innovation", formulas.innovation(emitted.sensor), formulas.innovation(ideal.sensor)),
        ("signals", formulas.signals(emitted), formulas.signals(ideal)),
    ):
        errors[name] = arithmetic.error(rule, exact, sizes)
        sizes[name] = errors[name] + _result_size(rule, sizes)
    estimate = arithmetic.error(formulas.next_estimate(emitted), formulas.next_estimate(ideal), sizes)

    spreads, rules = 0 * witness.spread_sizes, (formulas.next_spreads(emitted), formulas.next_spreads(ideal))
    for k, spread in enumerate(witness.spread_sizes):
        spreads[k] = arithmetic.error(rules[0].pick(k), rules[1].pick(k), sizes | {"spread": spread})
    tried = [_result_size(formulas.next_estimate(emitted), sizes) + estimate]
    for k, spread in enumerate(witness.spread_sizes):
        tried.append(_result_size(rules[0].pick(k), sizes | {"spread": spread}) + spreads[k])
    return FilterErrors(
        errors["innovation"] + reading,
        errors["signals"],
        estimate + abs(sampled.drift),
        spreads,
        np.array(tried),
        sizes,
    )


def _result_size(rule: Sum, sizes: Mapping[str, Array]) -> Array:
    return sum((abs(m) @ sizes[of] for of, m in rule.terms.items()), sizes[rule.base] if rule.base else 0)


def placing_error(pair: Pair, tried: Array, arithmetic: Arithmetic) -> Array:
    """What rounding adds to the error of a prediction, as it is taken about a centre of the pair."""
    estimate, *spreads = tried[:, : len(pair.weights)]
    about, turned = formulas.about_centre(pair), formulas.turned(pair)
    if pair.turn is None and is_zero(pair.centres.state).all():
        return 0 * estimate
    error = arithmetic.error(about, about, {"estimate": estimate, "centre": centre_sizes(pair.centres)})
    if pair.turn is not None:
        error = sum((arithmetic.error(turned, turned, {"estimate": spread}) for spread in spreads), error)
    return error


def wall_errors(centres: Centres, arithmetic: Arithmetic) -> Array:
    return arithmetic.sum_error(Step.WALL, centres.walls, centres.walls, centre_sizes(centres))


def ring_error(centres: Centres, ring: Ring, arithmetic: Arithmetic) -> Array:
    """Of the computed offset ± |rows · [r, 1]|."""
    sizes = centre_sizes(centres)
    of_parts = norm(arithmetic.sum_error(Step.WALL, ring.rows, ring.rows, sizes))
    distance = norm(abs(ring.rows) @ sizes) + of_parts
    if not distance * distance < arithmetic.huge:
        raise OverflowError("a signal is too large for the precision")
    rounding = arithmetic.relative(arithmetic.depth(Step.RING), sizes) * (distance + abs(ring.offset))
    return upper(of_parts + rounding + 2 * root(arithmetic.underflow(Step.RING, sizes)))


@dataclass(frozen=True)
class BoundErrors:
    """The computed B̄² is within `relative` of its formula, give or take `absolute`²."""

    relative: Array
    absolute: Array


def bound_errors(
    weights: Array, directions: int, transient_size: Array, arithmetic: Arithmetic
) -> BoundErrors:
    """The formula is a sum of terms that are not negative, so only its dot products can cancel.

    By Cauchy-Schwarz each of those errs by a rounding of the total: 3k + n of them in all.
    """
    relative = arithmetic.relative(arithmetic.depth(Step.BOUND), weights)
    # Underflow counts most where it is under a root.
    underflow = 8 * (1 + transient_size) * root(weights.max() * arithmetic.underflow(Step.BOUND, weights) / 2)
    return BoundErrors(upper(relative * (3 * directions + len(weights) + 2)), root(underflow))
