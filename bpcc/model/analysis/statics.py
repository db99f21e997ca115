"""The steady states of one plant within its limits, in floats. Points are vectors [x, u]."""

import itertools

import numpy as np
from scipy.linalg import matrix_balance
from scipy.optimize import linprog

from bpcc.balls import Array
from bpcc.model.analysis.numeric import PlantMatrices, advance, calm_loads, input_ends
from bpcc.model.plant import Plant

_AS_TIGHT = 1.001  # of limits that are within this factor, the first by name leads
_LOOSE = 100  # radii of a keep-out, which leaves its parts a room only where nothing else limits them
_INDEPENDENT = 1e-7


class NoSteadyStateError(ArithmeticError):
    """No constant input holds the plant strictly inside its limits."""


class Statics:
    """The steady states are rest + lines · t. Along line i, gauge i grows and the other gauges stand still.

    `signals` are the rows of the limits, then diagonals that cut each round limit's corners, then the inputs.
    A keep-out counts as the tangent that faces the start, unless `whole` leaves it out.
    """

    def __init__(self, plant: Plant, matrices: PlantMatrices, whole: bool = False) -> None:
        self.plant, xi, loads = plant, plant.columns, calm_loads(plant)
        moved, fixed = xi.span("state", "input"), xi.span("load", "one")
        self.x, self.u, self.size = xi.state, xi.input, moved.stop
        self.dynamics, self.constant = matrices.dynamics[:, moved], matrices.dynamics[:, fixed] @ loads
        self.sensors, self.bias = matrices.measurement[:, moved], matrices.measurement[:, fixed] @ loads
        self.start = matrices.start[:, -1]
        square = np.vstack([self.dynamics, np.zeros((len(plant.inputs), self.size))])
        self.step = advance(plant, square * float(plant.period))[self.x]

        facing = None if whole else np.concatenate([self.start, np.mean(input_ends(plant), axis=0), loads])
        rows, ends, self.limit_of = limit_sides(plant, matrices.signals, facing)
        self.limited, self._stated = slice(len(rows)), len(matrices.signals)
        self.signals = np.vstack([rows[:, moved], np.eye(self.size)[self.u]])
        self.offsets = np.append(rows[:, fixed] @ loads, np.zeros(len(plant.inputs)))
        self.bounds = np.vstack([ends, np.column_stack(input_ends(plant))]) - self.offsets[:, None]

        space, point, scale = _steady_space(self.dynamics, self.constant)
        usual = np.append(self.start, self.bounds[self.limited.stop :].mean(axis=1))
        self.gauges, self.primaries, self.names = self._choose_gauges(space, scale, usual)
        if space.shape[1] == 1:
            self.lines, along = space, space[self.x, 0]
            self.rest = point + space[:, 0] * (along @ (self.start - point[self.x])) / (along @ along or 1.0)
        else:
            lines = space @ np.linalg.inv(self.gauges @ space)
            sizes = abs(lines) / scale[:, None]
            self.lines = np.where(sizes > 1e-9 * sizes.max(axis=0), lines, 0.0)
            self.rest = self._inside(point + self.lines @ self.gauges @ (usual - point))

    def at_input(self, u: Array) -> Array:
        """The steady [x, u] of a stable plant."""
        return self.rest + self.lines @ np.linalg.solve(self.lines[self.u], u - self.rest[self.u])

    def holds(self, point: Array) -> bool:
        values = self.signals @ point
        return bool(np.all((self.bounds[:, 0] < values) & (values < self.bounds[:, 1])))

    def _choose_gauges(
        self, space: Array, scale: Array, usual: Array
    ) -> tuple[Array, list[int | None], list[str]]:
        """Limits first, then sensors and states. Gauges beyond `names` share work among spare inputs."""
        plant, stated = self.plant, self.signals[: self._stated]
        distances = abs(self.bounds[: self._stated] - (stated @ usual)[:, None])
        rooms = np.where(np.isfinite(distances), distances, 0).max(axis=1) + 1e-300
        for limit, own in zip(plant.limits, plant.limit_rows, strict=True):
            rooms[own] += _LOOSE * float(limit.low or 0) * limit.keeps_out
        on_states = np.append(np.ones(plant.order), np.zeros(len(plant.inputs)))
        kinds = [
            (stated / rooms[:, None] * stated[:, self.x].any(axis=1, keepdims=True), plant.limit_row_names),
            (self.sensors * on_states, [sensor.name for sensor in plant.sensors]),
            (np.eye(self.size)[self.x], list(plant.realisation.states)),
        ]
        gauges, primaries, names, free = [], list[int | None](), [], space
        for kind, (rows, labels) in enumerate(kinds):
            while free.shape[1]:
                slopes = np.linalg.norm(rows @ free, axis=1)
                slopes[
                    slopes <= _INDEPENDENT * np.linalg.norm(rows * scale, axis=1) * (space.shape[1] > 1)
                ] = 0
                if not slopes.any():
                    break
                index = int(min(np.flatnonzero(slopes >= slopes.max() / _AS_TIGHT), key=labels.__getitem__))
                gauges.append(rows[index] if kind else stated[index])
                primaries.append(None if kind else index)
                names.append(labels[index])
                free = free @ np.linalg.svd((rows[index] @ free)[None])[2][1:].T
        widths = np.diff(self.bounds[self.limited.stop :], axis=1)[:, 0]
        gauges += [np.append(np.zeros(plant.order), spare[self.u] / widths**2) for spare in free.T]
        return np.array(gauges), primaries, names

    def _inside(self, point: Array) -> Array:
        """The point, or if it is outside the limits, the steady state that is deepest within them."""
        if self.holds(point):
            return point
        sides = np.vstack([-self.signals, self.signals])
        rooms = np.append(-self.bounds[:, 0], self.bounds[:, 1]) - sides @ point
        widths = np.tile(np.nan_to_num(np.diff(self.bounds)[:, 0], posinf=0), 2)[np.isfinite(rooms)]
        slopes, rooms = sides[np.isfinite(rooms)] @ self.lines, rooms[np.isfinite(rooms)]
        # A start on the edge of an input's range must move well in, or no axis would have room by itself.
        sizes = np.maximum(abs(rooms), widths / 2) + 1e-9 * abs(rooms).max()
        depth = np.eye(slopes.shape[1] + 1)[-1]
        found = linprog(
            -depth,
            np.column_stack([slopes / sizes[:, None], sizes / sizes]),
            rooms / sizes,
            bounds=[(None, None)] * slopes.shape[1] + [(None, 0.5)],
        )
        if not (found.success and found.x[-1] > 0):
            raise NoSteadyStateError
        return point + self.lines @ found.x[:-1]


def limit_sides(plant: Plant, signals: Array, facing: Array | None = None) -> tuple[Array, Array, list[int]]:
    """Rows over the plant's columns, their two ends, and the limit that each belongs to."""
    stated, diagonals = [], []
    for index, (limit, own) in enumerate(zip(plant.limits, plant.limit_rows, strict=True)):
        high = np.inf if limit.high is None else float(limit.high)
        low = -np.inf if limit.row_low is None else float(limit.row_low)
        stated += [(row, (low, high), index) for row in signals[own]]
        if limit.keeps_out:
            if facing is not None and (away := signals[own] @ facing).any():
                tangent = away @ signals[own] / np.linalg.norm(away)
                diagonals.append((tangent, (float(limit.low or 0), np.inf), index))
            continue
        for (first, second), sign in itertools.product(itertools.combinations(signals[own], 2), (1, -1)):
            diagonals.append(((first + sign * second) / np.sqrt(2), (low, high), index))
    rows, ends, owners = zip(*stated, *diagonals, strict=True)
    return np.array(rows), np.array(ends), list(owners)


def _steady_space(dynamics: Array, constant: Array) -> tuple[Array, Array, Array]:
    """Directions and a point of the steady [x, u], and the scale of each entry that balances them."""
    order, size = dynamics.shape
    square = np.vstack([dynamics, np.zeros((size - order, size))])
    scale = matrix_balance(square, permute=False, separate=True)[1][0]
    largest = np.maximum(abs(dynamics * scale / scale[:order, None]).max(axis=0), 1e-300)
    scale = scale / largest ** dynamics.any(axis=0)
    rows = abs(dynamics * scale).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    balanced = dynamics * scale / rows
    space = np.linalg.svd(balanced)[2][order:].T
    space = np.where(abs(space) > 1e-12, space, 0.0) * np.sign(
        space[abs(space).argmax(axis=0), range(size - order)]
    )
    return (
        space * scale[:, None],
        np.linalg.lstsq(balanced, -constant / rows[:, 0], rcond=None)[0] * scale,
        scale,
    )
