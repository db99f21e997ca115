"""One true plant, and its exact motion under a held input and piecewise linear disturbances."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from scipy.linalg import expm, matrix_balance

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.model.numeric import PlantMatrices, matrices_at
from bpcc.model.plant import Plant, Realisation

ParamChoice = Mapping[str, float] | str | None
StartChoice = Sequence[float] | str


def _picks(choice: str, count: int, rng: np.random.Generator, subject: str) -> Array:
    """A point of [-1, 1]^count."""
    if choice == "nominal":
        return np.zeros(count)
    if choice == "random":
        return rng.uniform(-1, 1, count)
    if choice == "corner":
        return rng.choice([-1.0, 1.0], count)
    raise InputError(f"{subject} is {choice!r}: choose nominal, random or corner, or give values")


def choose_params(plant: Plant, choice: ParamChoice, rng: np.random.Generator) -> dict[str, float]:
    """A value for each uncertain param. Given values may lie outside the ranges."""
    if choice is None or isinstance(choice, str):
        picks = _picks(choice or "nominal", len(plant.parameters), rng, "params")
        return {
            p.name: float(np.interp(pick, [-1, 0, 1], [float(p.low), float(p.middle), float(p.high)]))
            for p, pick in zip(plant.parameters, picks, strict=True)
        }
    if not isinstance(choice, Mapping):
        raise InputError("params is nominal, random, corner or a mapping from names to numbers")
    values = {p.name: float(p.middle) for p in plant.parameters}
    for name, value in choice.items():
        if name not in values:
            known = f"the uncertain params are {', '.join(values)}" if values else "the spec has none"
            raise InputError(f"`{name}` is not an uncertain param: {known}. --set changes a known one.")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"param {name} needs a finite number, not {value!r}")
        values[name] = float(value)
    return values


def choose_start(plant: Plant, choice: StartChoice, rng: np.random.Generator) -> Array:
    """Where each ranged start lies, from -1 for its low end to 1 for its high end."""
    count = plant.realisation.start.cols - 1
    if isinstance(choice, str):
        return _picks(choice, count, rng, "start")
    picks = finite_array(choice, "start")
    loads = len({load.name for load in plant.disturbances} & set(plant.start_ranges))
    if picks.shape == (count - loads,):
        return np.append(picks, np.zeros(loads))
    if picks.shape != (count,):
        raise InputError(
            f"start needs {count} numbers from -1 to 1, one for each start that has a range: "
            + (", ".join(plant.start_ranges) or "none has")
        )
    return picks


def finite_array(values: object, subject: str) -> Array:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} must be numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{subject} must be finite numbers")
    return array


def _matrices(plant: Plant, realisation: Realisation, params: Mapping[str, float]) -> PlantMatrices:
    try:
        with np.errstate(all="ignore"):
            matrices = matrices_at(plant, realisation, params)
        if all(np.isrealobj(m) and np.isfinite(m).all() for m in vars(matrices).values()):
            return matrices
    except (ArithmeticError, TypeError, ValueError):
        pass
    raise InputError(f"the plant is not defined at {params_text(params)}")


def params_text(params: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in params.items())


def exponential(matrix: Array) -> Array:
    scale = matrix_balance(matrix, permute=False, separate=True)[1][0]
    return expm(matrix * scale / scale[:, None]) * scale[:, None] / scale


class Physics:
    """The plant at given params, in the design's realisation.

    Disturbances come as knots, one row at each end of each substep, joined by straight lines.
    """

    def __init__(self, design: Design, params: Mapping[str, float], substeps: int) -> None:
        self.plant, self.params, self.substeps = design.plant, dict(params), substeps
        self.matrices = _matrices(design.plant, design.realisation, params)
        n, loads = design.plant.order, len(design.plant.disturbances)
        width = n + loads + 2

        # Over [x, u, d, 1, the change of d in a substep], with a substep as the unit of time.
        generator = np.zeros((width + loads, width + loads))
        generator[:n, :width] = self.matrices.dynamics * float(design.plant.period) / substeps
        generator[n + 1 : width - 1, width:] = np.eye(loads)
        with np.errstate(all="ignore"):
            substep = exponential(generator)
            period = np.linalg.matrix_power(substep, substeps)
        if not np.isfinite(period).all():
            raise InputError(f"the plant overflows within one sample at {params_text(params)}")
        self._substep = substep[:n]
        self.transition, self.input = period[:n, :n], period[:n, n]
        self.sensor = self.matrices.measurement[0, :n]

    def start(self, picks: Array) -> Array:
        """x, then the inputs that a delay holds back."""
        plant, point = self.plant, np.append(picks, 1.0)
        # The held input is defined in the coordinates that the spec is written in.
        written, n = _matrices(plant, plant.realisation, self.params), plant.order
        loads = [float(d.middle) for d in plant.disturbances]
        drift = written.dynamics @ np.concatenate([written.start @ point, [0.0], loads, [1.0]])
        push = written.dynamics[:, n]
        steady = -(push @ drift) / (push @ push) if push.any() else float(plant.input.middle)
        if plant.input.hold_is_stated:
            steady = float(plant.input.held_middle)
        held = np.clip(steady, float(plant.input.low), float(plant.input.high))
        return np.append(self.matrices.start @ point, [held] * plant.delay)

    def _advance(self, states: Array, inputs: Array, knots: Array, substep: int) -> Array:
        before, after = knots[substep : -1 : self.substeps], knots[substep + 1 :: self.substeps]
        parts = [states, inputs, before, np.ones(len(states)), after - before]
        return np.column_stack(parts) @ self._substep.T

    def forcing(self, knots: Array) -> Array:
        """What the disturbances and constants add to x over each period."""
        steps = (len(knots) - 1) // self.substeps
        states = np.zeros((steps, self.plant.order))
        for substep in range(self.substeps):
            states = self._advance(states, np.zeros(steps), knots, substep)
        return states

    def sensor_offsets(self, loads: Array) -> Array:
        row = self.matrices.measurement[0, self.plant.order + 1 :]
        return loads @ row[:-1] + row[-1]

    def signals(self, states: Array) -> Array:
        return states @ self.matrices.signals[:, :-1].T + self.matrices.signals[:, -1]

    def signal_extremes(self, states: Array, inputs: Array, knots: Array) -> tuple[Array, Array]:
        """The least and greatest of each limited signal over the substeps of each period."""
        lowest = highest = self.signals(states)
        for substep in range(self.substeps):
            states = self._advance(states, inputs, knots, substep)
            signals = self.signals(states)
            lowest, highest = np.minimum(lowest, signals), np.maximum(highest, signals)
        return lowest, highest
