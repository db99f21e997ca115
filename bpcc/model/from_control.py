"""Spec text for a python-control system. The system is duck-typed, so the package is never imported."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bpcc.errors import InputError
from bpcc.model.system_lines import Coefficients, dynamics_lines, number, system_shape

Value = float | tuple[float, float]  # exact, or (low, high)
Bound = float | tuple[float | None, float | None]  # a magnitude, or (low, high) with None for an open side
Each = Sequence[Value] | Mapping[str, Value]  # for several inputs or outputs


def spec_from_system(
    system: Any,
    *,
    input: Value | Each,
    limits: Bound | Mapping[str, Bound],
    sample: float | str | None = None,
    name: str = "safety",
    noise: float | Each = 0.0,
    disturbance: Value | Each | None = None,
    disturbance_slew: float | None = None,
    gain_tolerance: float = 0.0,
    coefficient_tolerance: float = 0.0,
    delay: int = 0,
    start: Mapping[str, Value] | Sequence[Value] | None = None,
    extra: str | Iterable[str] = (),
) -> str:
    """A spec for a transfer function or a state-space system, continuous or discrete.

    The spec calls the input `u`, the output `y`, and the states of a StateSpace `x1`, `x2` and so on.
    Several inputs are `u1`, `u2`, ..., and several outputs `y1`, `y2`, ...; every output is measured.
    `input`, `noise` and `disturbance` then take one value for all, a list, or values by name.

    input: the actuator's range, as (low, high) or one number for ±.
    limits: a bound on each output, or bounds by expression, such as {"y": 1, "y'": (-2, None)}.
    sample: the period in seconds, or text such as "1 kHz". A discrete system has its own.
    noise: a bound on the error in measuring y.
    disturbance, disturbance_slew: the range and rate bound of a signal `d` added to each input.
    gain_tolerance: a relative spread on the gain from each input, with 0.1 for 10%.
    coefficient_tolerance: an independent relative spread on each coefficient, or each entry of A and B.
        Zeros, the leading coefficient of the denominator, and rows such as x1' = x2 stay exact.
    delay: in samples.
    start: values or ranges by name, or one for each state of a StateSpace.
    extra: more statements.
    """
    system = system.to_tf() if hasattr(system, "gain") and hasattr(system, "to_tf") else system
    outputs, inputs = (
        _names(letter, count) for letter, count in zip("yu", system_shape(system), strict=True)
    )
    coefficients = Coefficients(_tolerance(coefficient_tolerance, "coefficient_tolerance"))
    gains, loads, drives = [], [], list(inputs)
    declarations = [f"input {u} in {_range(value, 'input')}" for u, value in _each(input, inputs, "input")]
    if percent := _tolerance(gain_tolerance, "gain_tolerance"):
        gains = [f"param gain{u[1:]} = 1 +- {percent}" for u in inputs]
        drives = [f"gain{u[1:]}*{u}" for u in inputs]
    if disturbance is not None:
        slew = "" if disturbance_slew is None else f" slew {number(disturbance_slew, 'disturbance_slew')}"
        ranges = _each(disturbance, inputs, "disturbance")
        loads = [f"disturbance d{u[1:]} in {_range(value, 'disturbance')}{slew}" for u, value in ranges]
        drives = [f"({drive} + d{u[1:]})" for drive, u in zip(drives, inputs, strict=True)]
    elif disturbance_slew is not None:
        raise InputError("`disturbance_slew` needs a `disturbance` range.")
    dynamics = dynamics_lines(system, drives, outputs, coefficients)
    if start is not None and len(start):
        dynamics.append(f"start {', '.join(_start_values(system, start))}")
    for y, bound in _each(noise, outputs, "noise"):
        dynamics.append(f"measure {y} +- {number(bound, 'noise')}" if bound != 0 else f"measure {y}")
    bounds = limits.items() if isinstance(limits, Mapping) else _each(limits, outputs, "limits")
    timing = [_sample(system, sample)]
    if delay:
        timing.append(f"delay {number(delay, 'delay')} sample{'s' * (delay != 1)}")
    paragraphs = [
        [f"controller {name}"],
        coefficients.params + gains + declarations + loads,
        dynamics,
        [_limit(signal, bound) for signal, bound in bounds],
        timing,
        extra.splitlines() if isinstance(extra, str) else list(extra),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"


def _names(letter: str, count: int) -> list[str]:
    return [letter] if count == 1 else [f"{letter}{index + 1}" for index in range(count)]


def _each(values: Any, names: list[str], what: str) -> list[tuple[str, Any]]:
    """One value for each name, from values by name, a list of them, or one for all."""
    if isinstance(values, Mapping):
        if set(values) != set(names):
            raise InputError(f"`{what}` needs a value for each of {', '.join(names)}, and for nothing else.")
        return [(name, values[name]) for name in names]
    if len(names) == 1 or not isinstance(values, list | tuple | np.ndarray):
        return [(name, values) for name in names]
    if (
        what != "noise"
        and len(values) == 2
        and all(value is None or isinstance(value, Real) for value in values)
    ):
        if len(names) == 2 and None not in list(values) and values[0] > 0:
            raise InputError(
                f"`{what}` could be one range or two magnitudes. Give it by name, as in "
                f'{{"{names[0]}": (low, high), "{names[1]}": (low, high)}}.'
            )
        return [(name, values) for name in names]
    if len(values) != len(names):
        raise InputError(f"`{what}` needs one value for all, or one for each of {', '.join(names)}.")
    return list(zip(names, values, strict=True))


def _sample(system: Any, sample: float | str | None) -> str:
    own = getattr(system, "dt", None)
    if own and own is not True:
        if sample is not None and not (isinstance(sample, Real) and math.isclose(sample, own)):
            raise InputError(f"The system is discrete, with a period of {own:g} s. Leave `sample` out.")
        sample = own
    if sample is None:
        raise InputError('Give `sample`: the period in seconds, or text such as "1 kHz".')
    return f"sample {sample}" if isinstance(sample, str) else f"sample {number(sample, 'sample')} s"


def _start_values(system: Any, start: Mapping[str, Value] | Sequence[Value]) -> list[str]:
    if not isinstance(start, Mapping):
        if not hasattr(system, "A") or len(start) != len(system.A):
            raise InputError(
                '`start` needs one value for each state of a StateSpace, or names, as in {"y": 1}.'
            )
        start = {f"x{number}": value for number, value in enumerate(start, 1)}
    return [
        f"{name} = {number(value, 'start')}"
        if isinstance(value, Real)
        else f"{name} in {_range(value, 'start')}"
        for name, value in start.items()
    ]


def _limit(signal: str, bound: Any) -> str:
    what = f"the limit on {signal}"
    if isinstance(bound, Real):
        return f"limit |{signal}| <= {number(bound, what)}"
    low, high = _pair(bound, what)
    if low is None or low == -math.inf:
        return f"limit {signal} <= {number(high, what)}"
    if high is None or high == math.inf:
        return f"limit {signal} >= {number(low, what)}"
    return f"limit {signal} in {_range(bound, what)}"


def _range(value: Any, what: str) -> str:
    low, high = (-float(value), value) if isinstance(value, Real) else _pair(value, what)
    return f"[{number(low, what)}, {number(high, what)}]"


def _pair(value: Any, what: str) -> tuple[Any, Any]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"Expected a number or (low, high) for {what}, not {value!r}.") from None
    return low, high


def _tolerance(share: float, what: str) -> str | None:
    if not isinstance(share, Real) or not 0 <= share < 1:
        raise InputError(f"`{what}` must be at least 0 and below 1, as in 0.1 for 10%, not {share!r}.")
    return f"{100 * float(share):.15g}%" if share else None
