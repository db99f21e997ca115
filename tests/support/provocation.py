"""Each error bound of the proof, beside the worst error that can be provoked.

Each figure is provoked / bound, so anything above 1 would refute the proof.
"""

import numpy as np

import bpcc
from bpcc.balls import Array, high_precision, in_balls, in_floats
from bpcc.model.analysis.numeric import PlantMatrices, advance, calm_loads, corners, matrices_at
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.sampling.cells import whole_period
from bpcc.proof.sampling.remainders import Remainders, split_remainders
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from bpcc.safe_sets.ellipsoids.proof.limits import between_samples
from tests.support.counts import counts_of

_STARTS = 200
_TIMES = np.concatenate([np.geomspace(1e-5, 0.05, 12), np.linspace(0.1, 1, 10)])


class Provocation:
    def __init__(self, design: bpcc.Design) -> None:
        self.design, self.plant, self.random = design, design.plant, np.random.default_rng(0)
        with high_precision():
            model = enclose(design.plant, design.realisation, design.witness.directions)
            period = whole_period(model, design.witness.halvings, design.witness.fit, design.witness.trends)
            bounds = Bounds(
                design.plant, period, in_balls(design.constants), in_balls(design.witness), counts_of(design)
            )
            self.period, self.frame, self.remainders, self.rounding_bounds = in_floats(
                (period, bounds.frame, bounds.remainders, bounds.analysis.errors)
            )
        self.cases = [matrices_at(self.plant, design.realisation, corner) for corner in corners(self.plant)]

    def extreme_starts(self) -> Array:
        """Rows of [x, u, h, 1] on the edge of the envelope. Each disturbance stays at one end, h."""
        xi, envelope = self.plant.columns, self.remainders.envelope
        z = self.random.normal(size=(_STARTS, len(self.frame.basis)))
        z /= np.linalg.norm(z, axis=1, keepdims=True)
        if pieces := self.frame.hull.pieces:
            picked = [pieces[index] for index in self.random.integers(len(pieces), size=_STARTS)]
            z = np.array([
                p.middle + p.edges @ self.random.choice([-1, 1], p.edges.shape[1]) + p.level * p.shape @ way
                for p, way in zip(picked, z, strict=True)
            ])  # fmt: skip
        z /= np.maximum(abs(z @ envelope.shape.T / envelope.radius[xi.state]).max(axis=1, keepdims=True), 1)
        starts = envelope.middle + envelope.radius * self.random.choice([-1, 1], (_STARTS, xi.size))
        known = envelope.also or envelope
        starts[:, : len(known.shape)] = known.middle[: len(known.shape)] + z @ known.shape.T
        if slab := envelope.slab:
            along = starts @ slab.rows.T
            excess = along * (
                1 - np.minimum(1, slab.width / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-300))
            )
            starts -= excess @ slab.cancel.T
        return starts[(abs(starts - envelope.middle) <= envelope.radius * (1 + 1e-9)).all(axis=1)]

    def _true_states(self, matrices: PlantMatrices, starts: Array, share: float) -> Array:
        plant, xi, absolute = self.plant, self.plant.columns, starts.copy()
        absolute[:, xi.load] = calm_loads(plant)[:-1] + starts[:, xi.load] * [
            float(d.radius) for d in plant.disturbances
        ]
        return (
            absolute
            @ advance(plant, xi.stack(state=matrices.dynamics * share * float(plant.period)))[xi.state].T
        )

    def sampling(self, gauged: bool = False) -> float:
        """The exact step at a corner, less the first-order sampled model."""
        period, directions, forces = self.period, self.design.witness.directions, self.period.forces
        starts, response = self.extreme_starts(), period.mean_response[:, forces.gap]

        def total(remainders: Remainders) -> Array:
            return abs(response) @ remainders.mean_force[forces.gap] + remainders.rest

        bound = total(self.remainders)
        if gauged:
            fixed, relative = split_remainders(period, gauge := self.design.witness.gauge)
            bound = total(fixed) + np.outer(np.linalg.norm(starts @ gauge.T, axis=1), total(relative))
        unheld = starts[:, self.plant.columns.load] * (period.peak_drift == 1)
        pushed = unheld @ period.mean_response[:, forces.drift].T
        worst = 0.0
        for matrices in self.cases:
            read = (directions.readers * np.vstack([matrices.dynamics, matrices.measurement])).sum(
                axis=(1, 2)
            )
            deltas = ((read - directions.middles) / directions.radii)[list(directions.owners)]
            predicted = pushed + starts @ (period.step + response * deltas @ period.mean_signals).T
            # A remainder that is constant meets its bound exactly, so this sum's own rounding would show.
            error = abs(self._true_states(matrices, starts, 1) - predicted) - 4 * np.spacing(
                abs(predicted).max()
            )
            worst = max(worst, (error / bound).max())
        return worst

    def between_samples(self) -> float:
        """How far the states' part of a limited signal leaves the span of its two samples."""
        n, starts, worst = self.plant.order, self.extreme_starts(), 0.0
        bounds = np.zeros(self.plant.limit_rows[-1].stop)
        for rows in self.period.model.limits:
            own, between = (
                self.plant.limit_rows[rows.owner],
                between_samples(self.period, self.remainders, rows),
            )
            bounds[own] = np.maximum(bounds[own], between + 1e-300)
        for matrices in self.cases:
            path = np.array(
                [starts[:, :n], *(self._true_states(matrices, starts, share) for share in _TIMES)]
            )
            signals = path @ matrices.signals[:, :n].T
            above = signals.max(axis=0) - np.maximum(signals[0], signals[-1])
            below = np.minimum(signals[0], signals[-1]) - signals.min(axis=0)
            worst = max(worst, (np.maximum(above, below) / bounds).max())
        return worst

    def estimator(self) -> float:
        """Noise and disturbances take the signs of the error's reversed impulse response."""
        design, plant, filters = self.design, self.plant, self.design.constants.filters
        n, order, loads = plant.order, len(design.witness.centre), plant.disturbances
        direction = np.linalg.svd(design.constants.own_pair.steady.shape)[2][0]
        to_z = np.linalg.inv(design.witness.basis)
        pushes = np.zeros((len(filters.step), len(loads)))
        pushes[:order] = to_z[:, :n] @ self.period.mean_response[:, : len(loads)]
        pushes -= filters.gain @ self.period.model.nominal[n:, plant.columns.load]
        row, responses = np.pad(direction, (0, len(filters.step) - order)), []
        for _ in range(int(np.clip(8 / (1 - design.witness.error.decay), 30, 6000))):
            responses.append(row @ np.hstack([-filters.gain, pushes]))
            row = row + row @ (filters.step - filters.gain @ filters.sensor)
        signs = np.sign([*responses[::-1], responses[0]])
        levels = np.zeros((len(signs), len(loads)))
        for index, load in enumerate(loads):
            stride, level = np.inf if load.slew is None else float(load.slew * plant.period), 0.0
            for k, sign in enumerate(signs[:, len(plant.sensors) + index]):
                level = np.clip(sign * float(load.radius), level - 0.99 * stride, level + 0.99 * stride)
                levels[k, index] = float(load.middle) + level
        watched = Recorder(design.c_filter())
        run = bpcc.simulate(
            design,
            np.tile(design.constants.ports.input_centre, (len(signs), 1)),
            filter=watched,
            noise=signs[:, : len(plant.sensors)] * [float(sensor.noise) for sensor in plant.sensors],
            disturbance=levels if loads else "none",
        )
        last, transient = watched.before[-1], design.constants.own_pair.transient
        error = direction @ (to_z @ (run.state[-1] - design.witness.centre) - last["estimate"][:order])
        bound = np.linalg.norm(design.constants.own_pair.steady.shape @ direction)
        bound += abs(last["spread"][:, :order] @ direction).sum() if design.directions else 0.0
        bound += last["transient"] * np.linalg.norm(transient.shape @ direction) if transient else 0.0
        return abs(error) / bound

    def rounding(self) -> float:
        """The C's next estimate, less the same step in double precision."""
        watched, exact, worst = Recorder(self.design.c_filter()), self.design.reference_filter(), 0.0
        run = bpcc.simulate(self.design, "hostile", steps=1500, params="corner", filter=watched)
        for before, after, y, u in zip(
            watched.before, watched.before[1:], run.readings, run.inputs, strict=False
        ):
            exact.restore(before)
            exact.observe(y, u)
            bound = (
                self.rounding_bounds.estimate
                + abs(self.design.constants.filters.gain) @ self.rounding_bounds.innovation
            )
            worst = max(worst, (abs(after["estimate"] - exact.state()["estimate"]) / bound).max())
        return worst


class Recorder:
    """A filter that keeps its state from before each step."""

    def __init__(self, inner: bpcc.Filter) -> None:
        self._inner, self.before = inner, list[dict[str, Array]]()
        self.reset, self.state = inner.reset, inner.state

    def step(self, y: Array, u_wanted: Array) -> Array:
        self.before.append(self._inner.state())
        return self._inner.step(y, u_wanted)

    @property
    def status(self) -> bpcc.Status:
        return self._inner.status

    @property
    def bound(self) -> float:
        return self._inner.bound
