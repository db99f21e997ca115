"""Faults that can be seen in the plant itself, in floats. They are hints, not proofs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from flint import fmpq, fmpq_mat
from scipy.linalg import eig, matrix_balance
from scipy.optimize import linprog, lsq_linear

from bpcc.balls import Array
from bpcc.building.text.model import pole_text
from bpcc.model.analysis.numeric import PlantMatrices, corners, input_ends, matrices_at
from bpcc.model.analysis.statics import limit_sides
from bpcc.model.plant import Plant
from bpcc.model.signals import Input, Sensor
from bpcc.plain_text import duration, span

_HIDDEN = 1e-8
_FAST_GROWTH = 0.5  # of an unstable mode, in the time before an input can act


@dataclass(frozen=True)
class Finding:
    line: int
    text: str
    settles_it: bool = False  # no change of a range or a rate could help


def findings(plant: Plant) -> list[Finding]:
    nominal = matrices_at(plant, plant.realisation, {})
    starts = [*_start_on_a_limit(plant, nominal), *_start_kept_out(plant, nominal)]
    if plant.terms:  # what is true of the middle of an enclosure need not be true of the plant
        return starts
    return [*_hidden_modes(plant, nominal), *starts] or [
        *_steady_faults(plant, nominal),
        *_sign_change(plant),
        *_slow_sampling(plant, nominal),
    ]


def _listed(ports: Sequence[Input] | Sequence[Sensor]) -> str:
    return " and ".join(f"`{port.name}`" for port in ports)


def _growth(plant: Plant, poles: Array) -> Array:
    """How fast each mode grows, in nepers a second."""
    period = float(plant.period)
    return np.log(abs(1 + poles * period) + 1e-300) / period if plant.is_discrete else poles.real


def _is_minimal(plant: Plant) -> tuple[bool, bool]:
    """Whether the inputs move every mode, and whether the sensors show every mode, in exact arithmetic.

    In floats, a slow mode beside fast ones can look hidden.
    """
    own, middles = plant.realisation, {p.symbol: sympy.Rational(p.middle) for p in plant.unknowns}

    def exact(matrix: sympy.MatrixBase) -> fmpq_mat:
        values = (e if e.is_Rational else sympy.Rational(float(e)) for e in matrix.xreplace(middles))
        return fmpq_mat(*matrix.shape, [fmpq(int(value.p), int(value.q)) for value in values])

    def spans(rows: fmpq_mat, step: fmpq_mat) -> bool:
        return (
            fmpq_mat([row for k in range(plant.order) for row in (rows * step**k).tolist()]).rank()
            == plant.order
        )

    a, b, c = (
        own.dynamics[:, : plant.order],
        own.dynamics[:, plant.columns.input],
        own.measurement[:, : plant.order],
    )
    return spans(exact(b.T), exact(a.T)), spans(exact(c), exact(a))


def _hidden_modes(plant: Plant, matrices: PlantMatrices) -> Iterator[Finding]:
    """The Popov-Belevitch-Hautus test, on each mode that does not die away."""
    n = plant.order
    a, (scale, _) = matrix_balance(matrices.dynamics[:, :n], permute=False, separate=True)
    b, c = matrices.dynamics[:, plant.columns.input].T / scale, matrices.measurement[:, :n] * scale
    speed, (is_moved, is_seen) = np.linalg.norm(a, 2) or 1.0, _is_minimal(plant)
    for pole in np.unique(np.round(eig(a)[0] / speed, 10)):
        rise = _growth(plant, pole * speed) / speed
        if rise < -_HIDDEN or pole.imag < 0:
            continue
        shifted, growth = (
            a / speed - pole * np.eye(n),
            "grows" if rise > _HIDDEN else "does not die away",
        )
        unmoved = (
            f"{_listed(plant.inputs)} cannot move it (uncontrollable): check the input's path in the plant"
        )
        verb = "does" if len(plant.sensors) == 1 else "do"
        unseen = f"{_listed(plant.sensors)} {verb} not show it (unobservable): measure a signal that it moves"
        place = (
            f"z = {pole_text(1 + pole * speed * float(plant.period))}"
            if plant.is_discrete
            else f"s = {pole_text(pole * speed)}"
        )
        tests = (
            (shifted.conj().T, b, plant.inputs[0].line, unmoved, is_moved),
            (shifted, c, plant.lines["measure"], unseen, is_seen),
        )
        for matrix, rows, line, fault, is_ruled_out in tests:
            _, sizes, directions = np.linalg.svd(
                np.vstack([matrix, rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)])
            )
            if sizes[-1] < _HIDDEN and not is_ruled_out:
                involved = abs(directions[-1]) > 0.2 * abs(directions[-1]).max()
                states = ", ".join(
                    f"`{name}`" for name, used in zip(plant.realisation.states, involved, strict=True) if used
                )
                yield Finding(
                    line,
                    f"the mode at {place} ({states}) {growth}, and {fault}",
                    True,
                )


def _start_on_a_limit(plant: Plant, matrices: PlantMatrices) -> Iterator[Finding]:
    for limit, (signal, *_) in (
        (limit, matrices.signals[own]) for limit, own in zip(plant.limits, plant.limit_rows, strict=True)
    ):
        if limit.parts or signal[plant.columns.span("input", "load")].any():
            continue
        at_start = signal[plant.columns.state] @ matrices.start
        value, spread = at_start[-1] + signal[-1], abs(at_start[:-1]).sum()
        for end in (limit.low, limit.high):
            if end is not None and abs(value - float(end)) - spread <= _HIDDEN * abs(float(end)):
                fault = (
                    f"`{limit.name}` can start on this limit, at {float(end):g}, and the safe set needs room"
                )
                yield Finding(
                    limit.line,
                    f"{fault}: move the limit or the `start`, or drop a side that cannot be crossed",
                    True,
                )


def _start_kept_out(plant: Plant, matrices: PlantMatrices) -> Iterator[Finding]:
    for limit, own in zip(plant.limits, plant.limit_rows, strict=True):
        rows = matrices.signals[own]
        if limit.keeps_out and not rows[:, plant.columns.span("input", "load")].any():
            at_start = rows[:, plant.columns.state] @ matrices.start
            edges = np.column_stack([at_start[:, :-1], np.zeros(len(rows))])
            nearest = np.linalg.norm(lsq_linear(edges, -at_start[:, -1] - rows[:, -1], (-1, 1)).fun)
            if nearest <= (limit.low or 0):
                fault = f"`{limit.name}` can start at {round(nearest, 9):.3g}, in the zone to keep out of"
                yield Finding(limit.line, f"{fault}: move the `start`, which is 0 unless stated", True)


def _can_rest(plant: Plant, matrices: PlantMatrices, loads: Array) -> bool:
    """Whether some constant input holds the plant within its limits against these constant loads."""
    moved, fixed = plant.columns.span("state", "input"), plant.columns.span("load", "one")
    signals, ends, _ = limit_sides(plant, matrices.signals)
    ends = ends - (signals[:, fixed] @ np.append(loads, 1))[:, None]
    rows, room = np.vstack([-signals[:, moved], signals[:, moved]]), np.append(-ends[:, 0], ends[:, 1])
    rows, room = rows[np.isfinite(room)], room[np.isfinite(room)]
    sizes = np.where(rows.any(axis=1), abs(rows).max(axis=1), 1.0)
    balance = matrices.dynamics / np.maximum(
        abs(matrices.dynamics[:, moved]).max(axis=1, keepdims=True), 1e-300
    )
    bounds = [(None, None)] * plant.order + list(zip(*input_ends(plant), strict=True))
    drift = balance[:, fixed] @ np.append(loads, 1)
    return (
        linprog(
            np.zeros(moved.stop), rows / sizes[:, None], room / sizes, balance[:, moved], -drift, bounds
        ).status
        != 2
    )


def _steady_faults(plant: Plant, nominal: PlantMatrices) -> Iterator[Finding]:
    calm = np.array([float(d.middle) for d in plant.disturbances])
    actuator = " and ".join(f"`{u.name}` in {span(u.low, u.high)} (line {u.line})" for u in plant.inputs)
    cases = [
        ({}, nominal),
        *((corner, matrices_at(plant, plant.realisation, corner)) for corner in corners(plant)),
    ]
    for corner, matrices in cases:
        if not _can_rest(plant, matrices, calm):
            where = (
                " when " + ", ".join(f"{name} = {value:g}" for name, value in corner.items())
                if corner
                else ""
            )
            yield Finding(
                plant.limits[0].line, f"no constant {actuator} holds the plant within its limits{where}"
            )
            return
    for index, load in enumerate(plant.disturbances):
        for end in (load.high, load.low):
            loads = np.where(np.arange(len(calm)) == index, float(end), calm)
            if not all(_can_rest(plant, matrices, loads) for _, matrices in cases):
                fault = f"no constant {actuator} holds the limits against `{load.name}` = {float(end):g}"
                yield Finding(load.line, f"the actuator is too weak for this disturbance: {fault}")
                break


def _sign_change(plant: Plant) -> Iterator[Finding]:
    def steady_gain(values: dict[str, float]) -> Array:
        """Its determinant is the numerator of the transfer function's, at s = 0."""
        matrices = matrices_at(plant, plant.realisation, values)
        return np.vstack([matrices.dynamics, matrices.measurement])[:, plant.columns.span("state", "input")]

    def effect(values: dict[str, float]) -> float:
        """Spare sensors or inputs are combined as at the middle of the params."""
        gain = steady_gain(values)
        if gain.shape[0] == gain.shape[1]:
            return np.linalg.det(gain)
        return np.linalg.det(usual.T @ gain if gain.shape[0] > gain.shape[1] else gain @ usual.T)

    usual = steady_gain({})
    is_clear = np.linalg.matrix_rank(usual / (abs(usual).max(axis=1, keepdims=True) + 1e-300)) == min(
        usual.shape
    )
    for p in plant.parameters if is_clear or plant.is_single_loop else ():
        if np.sign(effect({p.name: float(p.low)})) != np.sign(effect({p.name: float(p.high)})):
            yield Finding(
                p.line,
                f"the range of `{p.name}` lets the effect of {_listed(plant.inputs)} vanish or reverse",
            )


def _slow_sampling(plant: Plant, nominal: PlantMatrices) -> Iterator[Finding]:
    growth = _growth(plant, np.linalg.eigvals(nominal.dynamics[:, : plant.order])).max()
    lag = float(plant.period + plant.timing.most + plant.timing.jitter)
    if growth * lag > _FAST_GROWTH:
        doubling = duration(float(f"{np.log(2) / growth:.3g}"))
        fault = f"an unstable mode doubles every {doubling}, and an input takes up to {duration(lag)} to act"
        is_dead = plant.timing.most > 2 * plant.period
        line = plant.lines.get("delay", plant.lines["plant"]) if is_dead else plant.lines.get("sample")
        cause = "the dead time is too long" if is_dead else "the sample rate is too slow"
        yield Finding(line or plant.inputs[0].line, f"{cause}: {fault}")
