"""The dynamics of a python-control or SciPy system, as lines of a spec."""

import math
from numbers import Real
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError


class Coefficients:
    """Writes coefficients as numbers, or as params when they have a tolerance."""

    def __init__(self, percent: str | None) -> None:
        self._percent = percent
        self.params: list[str] = []

    def text(self, value: float, name: str, exact: bool = False) -> str:
        written = number(value, "each coefficient of the system")
        if exact or not value or not self._percent:
            return written
        self.params.append(f"param {name} = {written} +- {self._percent}")
        return name


def system_shape(system: Any) -> tuple[int, int]:
    """How many outputs and inputs it has."""
    if not any(all(hasattr(system, part) for part in parts) for parts in ("ABCD", ("num", "den"))):
        raise InputError(
            f"Expected a TransferFunction or a StateSpace, not {type(system).__name__}. "
            "Convert it with control.tf, control.ss or control.linearize."
        )
    if hasattr(system, "D"):
        outputs, inputs = np.atleast_2d(system.D).shape
        return outputs, inputs
    return len(_fractions(system)), len(_fractions(system)[0])


def dynamics_lines(
    system: Any, drives: list[str], outputs: list[str], coefficients: Coefficients
) -> list[str]:
    """`drives` is the text that stands for each input."""
    return (_equations if hasattr(system, "A") else _plants)(system, drives, outputs, coefficients)


def _fractions(system: Any) -> list[list[tuple[Array, Array]]]:
    """By output and input. SciPy has one input, and one denominator for all its outputs."""
    if np.ndim(system.den[0]) == 0:
        return [[(top, system.den)] for top in np.atleast_2d(system.num)]
    return [
        list(zip(tops, bottoms, strict=True)) for tops, bottoms in zip(system.num, system.den, strict=True)
    ]


def _not_strictly_proper(reason: str) -> InputError:
    return InputError(
        f"The system is not strictly proper: {reason}. Add the lag of the actuator or the sensor."
    )


def _plants(system: Any, drives: list[str], outputs: list[str], coefficients: Coefficients) -> list[str]:
    lines, bottoms = [], dict[tuple[float, ...], list[str]]()
    for row, (output, fractions) in enumerate(zip(outputs, _fractions(system), strict=True), 1):
        paths = []
        for column, (drive, fraction) in enumerate(zip(drives, fractions, strict=True), 1):
            top, bottom = (np.trim_zeros(np.asarray(part), "f") for part in fraction)
            if len(top) >= len(bottom):
                raise _not_strictly_proper(
                    f"its numerator has degree {len(top) - 1} and its denominator {len(bottom) - 1}"
                )
            if not len(top):
                continue
            path = f"_{row}_{column}" * (len(outputs) * len(drives) > 1)
            above = [coefficients.text(value, f"b{len(top) - 1 - k}{path}") for k, value in enumerate(top)]
            # Paths with the same denominator have the same modes, so they share its params.
            if tuple(bottom) not in bottoms:
                bottoms[tuple(bottom)] = [
                    coefficients.text(value, f"a{len(bottom) - 1 - k}{path}", exact=k == 0)
                    for k, value in enumerate(bottom)
                ]
            paths.append(f"{_transfer(system, above, bottoms[tuple(bottom)])} * {drive}")
        if not paths:
            raise InputError(f"The system's gain is zero, so no input has an effect on {output}.")
        lines.append(f"plant {output} = {' + '.join(paths)}")
    return lines


def _transfer(system: Any, above: list[str], below: list[str]) -> str:
    if not getattr(system, "dt", None):
        return f"tf([{', '.join(above)}], [{', '.join(below)}])"
    return " / ".join(
        f"({_combination(part, [f'z^{power}' for power in reversed(range(len(part)))])})"
        for part in (above, below)
    )


def _equations(system: Any, drives: list[str], outputs: list[str], coefficients: Coefficients) -> list[str]:
    a, b, c, d = (np.atleast_2d(matrix) for matrix in (system.A, system.B, system.C, system.D))
    is_discrete = bool(getattr(system, "dt", None))
    if not a.size:
        raise _not_strictly_proper("it has no states")
    if is_discrete and d.any():
        raise _not_strictly_proper("D is not zero, and a reading comes before the input of its sample")
    states, lines = [f"x{index + 1}" for index in range(len(a))], []
    for index, row in enumerate(np.hstack([a, b]), 1):
        only_names_a_state = row[row != 0].tolist() == [1] and not row[len(a) :].any()
        names = [f"a{index}_{column + 1}" for column in range(len(a))]
        names += [f"b{index}" + f"_{column + 1}" * (len(drives) > 1) for column in range(len(drives))]
        gains = [
            coefficients.text(value, name, only_names_a_state) for value, name in zip(row, names, strict=True)
        ]
        mark = "[k+1]" if is_discrete else "'"
        lines.append(f"x{index}{mark} = {_combination(gains, [*states, *drives])}")
    for output, row in zip(outputs, np.hstack([c, d]), strict=True):
        gains = [number(value, "each entry of C and D") for value in row]
        lines.append(f"let {output} = {_combination(gains, [*states, *drives])}")
    return lines


def _combination(gains: list[str], signals: list[str]) -> str:
    terms = [
        {"1": signal, "-1": f"-{signal}"}.get(gain, f"{gain}*{signal}")
        for gain, signal in zip(gains, signals, strict=True)
        if gain != "0"
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def number(value: Any, what: str) -> str:
    """The shortest decimal that reads back as the same double."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"Expected a finite real number for {what}, not {value!r}.")
    return repr(float(value) + 0.0).removesuffix(".0")
