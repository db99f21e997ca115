"""The true plant. `values` maps each name to an array with one number for each run."""

import math

import numpy as np

from tests.support.hunt.machine import FUNCTIONS

_STRIDE = 0.15  # of the fastest mode in one Runge-Kutta step, which then errs by under a millionth
_FAR = 1e3  # a lost plant is parked here, short of overflow


def evaluate(signal, values):
    total = 0.0
    for term in signal:
        product = term.size
        for name in term.names:
            product = product * values[name]
        total = total + (
            product * FUNCTIONS[term.curve[0]][1](*map(values.get, term.curve[1:])) if term.curve else product
        )
    return total


def share_of_limits(machine, values):
    """The largest, where 1 is on a limit."""
    worst = 0.0
    for limit in machine.limits:
        parts = [evaluate(part, values) for part in limit.parts]
        if limit.is_norm:
            size = np.sqrt(sum(part * part for part in parts))
            share = limit.low / np.maximum(size, 1 / _FAR) if limit.low > 0 else size / limit.high
        else:
            share = np.maximum(parts[0] / limit.low, parts[0] / limit.high)
        worst = np.maximum(worst, share)
    return worst


def steady_inputs(machine, values):
    """Those that move the state least, with each disturbance at its middle, clipped to their ranges."""
    still = values | {name: (span.low + span.high) / 2 for name, span in machine.disturbances.items()}
    still |= dict.fromkeys(machine.inputs, 0.0)
    free, *pushed = (
        np.array([evaluate(rate, still | more) for rate in machine.rates]).T
        for more in ({}, *({name: 1.0} for name in machine.inputs))
    )
    best = -np.linalg.pinv(np.stack([each - free for each in pushed], axis=2)) @ free[..., None]
    return {
        name: best[:, i, 0].clip(span.low, span.high) for i, (name, span) in enumerate(machine.inputs.items())
    }


def states_of_rest(machine, values, readings):
    """By Newton's method, for these parts of readings that the state makes, or else the origin."""
    names, runs = [*machine.states, *machine.inputs], len(next(iter(readings.values())))

    def excess(point):
        there, origin = values | dict(zip(names, point, strict=True)), values | dict.fromkeys(names, 0.0)
        signals = {sensor: machine.sensors[sensor].signal for sensor in readings}
        seen = [evaluate(each, there) - evaluate(each, origin) - readings[i] for i, each in signals.items()]
        return np.array(np.broadcast_arrays(*(evaluate(rate, there) for rate in machine.rates), *seen))

    point = np.zeros((len(names), runs))
    for _ in range(12):
        now = excess(point)
        slopes = np.array(
            [(excess(point + nudge[:, None]) - now) / 1e-7 for nudge in 1e-7 * np.eye(len(names))]
        )
        point = (point - (np.linalg.pinv(slopes.T) @ now.T[..., None])[..., 0].T).clip(-_FAR, _FAR)
    return dict(zip(machine.states, point * (abs(excess(point)).max(axis=0) < 1e-10), strict=False))


def advance(machine, values, ramps):
    """Moves `values` on by one tick, in which each of `ramps` goes straight to its value there.

    Returns the largest share of a limit on the way.
    """
    states, rates, tick = machine.states, machine.rates, machine.period / machine.ticks
    x, peak = np.array([values[name] for name in states]), share_of_limits(machine, values)

    def at(x, part):
        moved = {name: values[name] + part * (end - values[name]) for name, end in ramps.items()}
        return values | moved | dict(zip(states, x, strict=True))

    def slope(x, part):
        there = at(x, part)
        return np.array([evaluate(rate, there) for rate in rates])

    if machine.is_discrete:
        x = (x + tick * slope(x, 0)).clip(-_FAR, _FAR)
    else:
        count = math.ceil(machine.fastest * tick / _STRIDE)
        for i in range(count):
            h, a = tick / count, slope(x, i / count)
            b = slope(x + h / 2 * a, (i + 0.5) / count)
            c = slope(x + h / 2 * b, (i + 0.5) / count)
            x = (x + h / 6 * (a + 2 * (b + c) + slope(x + h * c, (i + 1) / count))).clip(-_FAR, _FAR)
            peak = np.maximum(peak, share_of_limits(machine, at(x, (i + 1) / count)))
    values.update(at(x, 1))
    return peak
