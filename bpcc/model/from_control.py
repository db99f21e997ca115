"""Spec text for a python-control system. The system is duck-typed, so the package is never imported."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bpcc.errors import InputError

Value = float | tuple[float, float]  # exact, or (low, high)
Bound = float | tuple[float | None, float | None]  # a magnitude, or (low, high) with None for an open side


def spec_from_system(
    system: Any,
    *,
    input: Value,
    limits: Bound | Mapping[str, Bound],
    sample: float | str,
    name: str = "safety",
    noise: float = 0.0,
    disturbance: Value | None = None,
    disturbance_slew: float | None = None,
    gain_tolerance: float = 0.0,
    coefficient_tolerance: float = 0.0,
    delay: int = 0,
    start: Mapping[str, Value] | Sequence[Value] | None = None,
    extra: str | Iterable[str] = (),
) -> str:
    """A spec for a continuous, strictly proper, single-input single-output system.

    The spec calls the input `u`, the output `y`, and the states of a StateSpace `x1`, `x2` and so on.

    input: the actuator's range, as (low, high) or one number for ±.
    limits: a bound on y, or bounds by expression, such as {"y": 1, "y'": (-2, None)}.
    sample: the period in seconds, or text such as "1 kHz".
    noise: a bound on the error in measuring y.
    disturbance, disturbance_slew: the range and rate bound of a signal `d` added to the input.
    gain_tolerance: a relative spread on the gain from u, with 0.1 for 10%.
    coefficient_tolerance: an independent relative spread on each coefficient, or each entry of A and B.
        Zeros, the leading coefficient of the denominator, and rows such as x1' = x2 stay exact.
    delay: in samples.
    start: values or ranges by name, or one for each state of a StateSpace.
    extra: more statements.
    """
    _check_kind(system)
    coefficients = _Coefficients(_tolerance(coefficient_tolerance, "coefficient_tolerance"))
    declarations = [f"input u in {_range(input, 'input')}"]
    drive = "u"
    if percent := _tolerance(gain_tolerance, "gain_tolerance"):
        declarations.insert(0, f"param gain = 1 +- {percent}")
        drive = "gain*u"
    if disturbance is not None:
        slew = "" if disturbance_slew is None else f" slew {_number(disturbance_slew, 'disturbance_slew')}"
        declarations.append(f"disturbance d in {_range(disturbance, 'disturbance')}{slew}")
        drive = f"({drive} + d)"
    elif disturbance_slew is not None:
        raise InputError("`disturbance_slew` needs a `disturbance` range.")
    dynamics = (_equations if hasattr(system, "A") else _plant)(system, drive, coefficients)
    if start is not None and len(start):
        dynamics.append(f"start {', '.join(_start_values(system, start))}")
    dynamics.append(f"measure y +- {_number(noise, 'noise')}" if noise else "measure y")
    bounds = limits if isinstance(limits, Mapping) else {"y": limits}
    timing = [f"sample {sample}" if isinstance(sample, str) else f"sample {_number(sample, 'sample')} s"]
    if delay:
        timing.append(f"delay {_number(delay, 'delay')} sample{'s' * (delay != 1)}")
    paragraphs = [
        [f"controller {name}"],
        coefficients.params + declarations,
        dynamics,
        [_limit(signal, bound) for signal, bound in bounds.items()],
        timing,
        extra.splitlines() if isinstance(extra, str) else list(extra),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"


class _Coefficients:
    """Writes coefficients as numbers, or as params when they have a tolerance."""

    def __init__(self, percent: str | None) -> None:
        self._percent = percent
        self.params: list[str] = []

    def text(self, value: float, name: str, exact: bool = False) -> str:
        number = _number(value, "each coefficient of the system")
        if exact or not value or not self._percent:
            return number
        self.params.append(f"param {name} = {number} +- {self._percent}")
        return name


def _check_kind(system: Any) -> None:
    if not any(all(hasattr(system, part) for part in parts) for parts in ("ABCD", ("num", "den"))):
        raise InputError(
            f"Expected a TransferFunction or a StateSpace, not {type(system).__name__}. "
            "Convert it with control.tf, control.ss or control.linearize."
        )
    if getattr(system, "dt", None):
        raise InputError("The system is in discrete time. Pass the continuous plant; bpcc samples it itself.")
    inputs, outputs = getattr(system, "ninputs", 1), getattr(system, "noutputs", 1)
    if isinstance(getattr(system, "num", None), np.ndarray) and system.num.ndim == 2:
        outputs = len(system.num)
    if hasattr(system, "D"):
        outputs, inputs = np.atleast_2d(system.D).shape
    if (inputs, outputs) != (1, 1):
        raise InputError(
            f"The system has {inputs} input(s) and {outputs} output(s), and bpcc takes one of each. "
            "Choose a channel, as in system[0, 0]."
        )


def _not_strictly_proper(reason: str) -> InputError:
    return InputError(
        f"The system is not strictly proper: {reason}. Add the lag of the actuator or the sensor."
    )


def _plant(system: Any, drive: str, coefficients: _Coefficients) -> list[str]:
    top, bottom = (
        np.trim_zeros(np.asarray(part if np.ndim(part[0]) == 0 else part[0][0]), "f")
        for part in (system.num, system.den)
    )
    if not len(top):
        raise InputError("The system's gain is zero, so the input has no effect.")
    if len(top) >= len(bottom):
        raise _not_strictly_proper(
            f"its numerator has degree {len(top) - 1} and its denominator {len(bottom) - 1}"
        )
    numerator = [coefficients.text(value, f"b{len(top) - 1 - place}") for place, value in enumerate(top)]
    denominator = [
        coefficients.text(value, f"a{len(bottom) - 1 - place}", exact=place == 0)
        for place, value in enumerate(bottom)
    ]
    return [f"plant y = tf([{', '.join(numerator)}], [{', '.join(denominator)}]) * {drive}"]


def _equations(system: Any, drive: str, coefficients: _Coefficients) -> list[str]:
    a, b, c = (np.atleast_2d(matrix) for matrix in (system.A, system.B, system.C))
    if np.any(system.D) or not a.size:
        raise _not_strictly_proper("D is not zero" if a.size else "it has no states")
    states = [f"x{number + 1}" for number in range(len(a))]
    lines = []
    for number, row in enumerate(np.hstack([a, b]), 1):
        only_names_a_rate = row[row != 0].tolist() == [1] and not row[-1]
        names = [*(f"a{number}_{column + 1}" for column in range(len(a))), f"b{number}"]
        gains = [
            coefficients.text(value, name, only_names_a_rate) for value, name in zip(row, names, strict=True)
        ]
        lines.append(f"x{number}' = {_combination(gains, [*states, drive])}")
    return [*lines, f"let y = {_combination([_number(value, 'each entry of C') for value in c[0]], states)}"]


def _combination(gains: list[str], signals: list[str]) -> str:
    terms = [
        {"1": signal, "-1": f"-{signal}"}.get(gain, f"{gain}*{signal}")
        for gain, signal in zip(gains, signals, strict=True)
        if gain != "0"
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _start_values(system: Any, start: Mapping[str, Value] | Sequence[Value]) -> list[str]:
    if not isinstance(start, Mapping):
        if not hasattr(system, "A") or len(start) != len(system.A):
            raise InputError(
                '`start` needs one value for each state of a StateSpace, or names, as in {"y": 1}.'
            )
        start = {f"x{number}": value for number, value in enumerate(start, 1)}
    return [
        f"{name} = {_number(value, 'start')}"
        if isinstance(value, Real)
        else f"{name} in {_range(value, 'start')}"
        for name, value in start.items()
    ]


def _limit(signal: str, bound: Any) -> str:
    what = f"the limit on {signal}"
    if isinstance(bound, Real):
        return f"limit |{signal}| <= {_number(bound, what)}"
    low, high = _pair(bound, what)
    if low is None or low == -math.inf:
        return f"limit {signal} <= {_number(high, what)}"
    if high is None or high == math.inf:
        return f"limit {signal} >= {_number(low, what)}"
    return f"limit {signal} in {_range(bound, what)}"


def _range(value: Any, what: str) -> str:
    low, high = (-float(value), value) if isinstance(value, Real) else _pair(value, what)
    return f"[{_number(low, what)}, {_number(high, what)}]"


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


def _number(value: Any, what: str) -> str:
    """The shortest decimal that reads back as the same double."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"Expected a finite real number for {what}, not {value!r}.")
    return repr(float(value) + 0.0).removesuffix(".0")
