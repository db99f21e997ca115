"""One true plant, and its exact motion under held inputs and piecewise linear disturbances."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.model.numeric import PlantMatrices, advance, calm_loads, input_ends, matrices_at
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


def params_hold(plant: Plant, values: Mapping[str, float]) -> bool:
    return all(float(p.low) <= values.get(p.name, float(p.middle)) <= float(p.high) for p in plant.parameters)


def params_text(params: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in params.items())


def by_limit(plant: Plant, rows: Array) -> Array:
    """From a column for each row of the limits to a column a limit."""
    parts = [rows[:, own] for own in plant.limit_rows]
    return np.column_stack([np.linalg.norm(part, axis=1) if part.shape[1] > 1 else part for part in parts])


class Physics:
    """The plant at given params, in the design's realisation, with any nonlinear term at its middle.

    Disturbances come as knots, one row at each end of each substep, joined by straight lines.
    """

    def __init__(self, design: Design, params: Mapping[str, float], substeps: int) -> None:
        self.plant, self.params, self.substeps = design.plant, dict(params), substeps
        self.matrices, xi = _matrices(design.plant, design.realisation, params), design.plant.columns

        with np.errstate(all="ignore"):
            substep = self._flow(float(design.plant.period) / substeps)
            period = np.linalg.matrix_power(substep, substeps)
        if not np.isfinite(period).all():
            raise InputError(f"the plant overflows within one sample at {params_text(params)}")
        self._substep, self._xi, self._moved = substep[xi.state], xi, xi.span("state", "input")
        self.step = period[xi.state, self._moved]  # over [x, u], as is `sensors`
        self.sensors = self.matrices.measurement[:, self._moved]

    def _flow(self, seconds: float) -> Array:
        """Over [ξ, rise], where `rise` is the change of d in that time."""
        xi = self.plant.columns
        over = Blocks(xi=xi.size, rise=xi.count("load"))
        generator = np.zeros((over.size, over.size))
        generator[xi.state, over.xi] = self.matrices.dynamics * seconds
        generator[xi.load, over.rise] = np.eye(xi.count("load"))
        return advance(self.plant, generator)

    def flow_over(self, periods: float) -> Array:
        """Takes [ξ, rise] to x."""
        return self._flow(periods * float(self.plant.period))[self._xi.state]

    def held_inputs(self, picks: Array) -> Array:
        """As `model.held` defines them, in the coordinates that the spec is written in."""
        plant, xi = self.plant, self._xi
        written, held = (
            _matrices(plant, plant.realisation, self.params),
            np.array([u.held for u in plant.inputs], float),
        )
        inputs, free = held.mean(axis=1), np.array([not u.hold_is_stated for u in plant.inputs])
        point = np.concatenate([written.start @ np.append(picks, 1.0), inputs, calm_loads(plant)])
        inputs[free] -= np.linalg.lstsq(written.dynamics[:, xi.input][:, free], written.dynamics @ point)[0]
        is_within_spec = (abs(picks) <= 1).all() and params_hold(plant, self.params)
        return inputs.clip(*(held.T if is_within_spec else input_ends(plant)))

    def start(self, picks: Array) -> Array:
        """The whole state of `plant.memory`."""
        return self.plant.memory.under(
            np.append(self.matrices.start @ np.append(picks, 1.0), self.held_inputs(picks))
        )

    def _knots_of(self, knots: Array, substep: int) -> Array:
        return knots[substep :: self.substeps][: (len(knots) - 1) // self.substeps]

    def _advance(self, states: Array, inputs: Array, knots: Array, substep: int) -> Array:
        before, after = self._knots_of(knots, substep), self._knots_of(knots, substep + 1)
        return (
            np.hstack([self._xi.join(state=states, input=inputs, load=before, one=1), after - before])
            @ self._substep.T
        )

    def forcing(self, knots: Array) -> Array:
        """What the disturbances and constants add to x over each period."""
        states = np.zeros(((len(knots) - 1) // self.substeps, self.plant.order))
        for substep in range(self.substeps):
            states = self._advance(states, 0, knots, substep)
        return states

    def sensor_offsets(self, loads: Array) -> Array:
        return self._xi.join(load=loads, one=1) @ self.matrices.measurement.T

    def signals(self, states: Array, inputs: Array, loads: Array) -> Array:
        """A column a limit."""
        rows = self._xi.join(state=states, input=inputs, load=loads, one=1) @ self.matrices.signals.T
        return by_limit(self.plant, rows)

    def signal_extremes(self, states: Array, inputs: Array, knots: Array) -> tuple[Array, Array]:
        """The least and greatest of each limited signal over the substeps of each period."""
        lowest = highest = self.signals(states, inputs, self._knots_of(knots, 0))
        for substep in range(0 if self.plant.is_discrete else self.substeps):
            states = self._advance(states, inputs, knots, substep)
            signals = self.signals(states, inputs, self._knots_of(knots, substep + 1))
            lowest, highest = np.minimum(lowest, signals), np.maximum(highest, signals)
        return lowest, highest
