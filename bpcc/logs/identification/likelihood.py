"""How likely records are at a point of the search, with white noise and loads that wander about a mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.logs.identification.smoother import Chain, Smoothed, smooth
from bpcc.logs.identification.stepping import Stepper, Values
from bpcc.logs.identification.unknowns import Space
from bpcc.logs.recordings.records import Record
from bpcc.model.analysis.numeric import input_ends, matrices_at
from bpcc.model.plant import Plant

_FINEST = 1e-5  # noise, as a share of a reading's travel
_TETHER = 0.02  # of a load's radius
_PASSES = 8
_SETTLED = 0.01  # of the misfit


@dataclass(frozen=True)
class Trial:
    point: Array
    residuals: Array  # the smaller their norm, the likelier the records
    paths: list[Array]
    errors: list[Array]  # each reading less the path's, in the sensors' units; NaN where it is missing
    readings: int

    @property
    def misfit(self) -> float:
        """-2 log likelihood, but for a constant."""
        return float(self.readings * np.log(self.residuals @ self.residuals + 1e-300))


class Likelihood:
    """The common factor of all variances is at its best in each trial, so it is no unknown."""

    def __init__(
        self,
        stepper: Stepper,
        records: Sequence[Record],
        like: "Likelihood | None" = None,
        least_noise: Array = 0.0,
    ) -> None:
        """With `like`, points mean what they do there."""
        self.stepper, self.records = stepper, list(records)
        self.readings = sum(int(np.isfinite(record.y).sum()) for record in records)
        self.noise: Array = (
            like.noise
            if like
            else np.maximum.reduce(
                np.broadcast_arrays(_roughness(records), least_noise, _stated(stepper.plant, records))
            )
        )
        self.sizes: Array = like.sizes if like else _sizes(stepper, records)
        self.units: Array = like.units if like else self.sizes * _fineness(records, self.noise)

    def of(self, records: Sequence[Record]) -> "Likelihood":
        return Likelihood(self.stepper, records, self)

    def settled(self, space: Space, point: Array, near: Trial | None, slack: bool, blind: int = 0) -> Trial:
        """Linearises about its own paths until they stay put. Raises FloatingPointError."""
        trial = self.trial(space, point, near, slack, blind)
        for _ in range(_PASSES if self.stepper.plant.varying else 0):
            trial, before = self.trial(space, point, trial, slack, blind), trial
            if abs(trial.misfit - before.misfit) < _SETTLED + 1e-5 * self.readings:
                break
        return trial

    @np.errstate(all="ignore")
    def trial(self, space: Space, point: Array, near: Trial | None, slack: bool, blind: int = 0) -> Trial:
        """With the equations linearised about the paths of `near`. Raises FloatingPointError."""
        noise = self.noise * np.exp(np.append(0, point[space.blocks.noise]))
        found: list[Smoothed] = []
        for index, record in enumerate(self.records):
            try:
                chain = self._chain(
                    space, point, record, near.paths[index] if near else None, noise, slack, blind
                )
            except (ArithmeticError, ValueError, TypeError):
                raise FloatingPointError from None
            found.append(smooth(chain, self.units))
        seen = sum(np.isfinite(record.y).sum(axis=0) for record in self.records)
        log_volume = sum(each.log_volume for each in found) + 2 * seen @ np.log(noise / self.noise)
        residuals = np.concatenate([part for each in found for part in (each.errors.ravel(), each.efforts)])
        # A slow load could stay far from its mean, and so escape the range that was given for that.
        z, values = self.stepper.z, space.values(point)
        levels = np.vstack([each.path[:, z.load] for each in found]).mean(axis=0)
        strays = (levels - [values[load.name] for load in self.stepper.loads]) / (
            _TETHER * self.sizes[z.load]
        )
        residuals = np.append(residuals, strays * np.linalg.norm(residuals) / np.sqrt(self.readings))
        residuals *= np.exp(log_volume / (2 * self.readings))
        if not np.isfinite(residuals @ residuals):
            raise FloatingPointError
        errors = [
            each.errors * noise + 0 * record.y for each, record in zip(found, self.records, strict=True)
        ]
        return Trial(point, residuals, [each.path for each in found], errors, self.readings)

    @np.errstate(all="ignore")
    def expected(self, space: Space, point: Array, record: Record) -> Array:
        """The readings of a record that has none, with each load at its mean. Raises FloatingPointError."""
        path = None
        for _ in range(_PASSES if self.stepper.plant.varying else 1):
            path = smooth(self._chain(space, point, record, path, self.noise, False, 0), self.units).path
        return self.stepper.linearised(space.values(point), record, path)[1].at(path)

    def _chain(
        self,
        space: Space,
        point: Array,
        record: Record,
        path: Array | None,
        noise: Array,
        slack: bool,
        blind: int,
    ) -> Chain:
        stepper, z, values, count = self.stepper, self.stepper.z, space.values(point), len(record)
        flow, sense = stepper.linearised(values, record, path, blind)
        means = np.array([values[load.name] for load in stepper.loads])
        stirs = self.sizes[z.load] * np.exp(point[space.blocks.stir])
        kept = np.exp(-np.exp(-point[space.blocks.memory]))
        if record.sway is not None:
            stirs, kept = 0 * stirs, 0 * kept

        moves, offsets = np.zeros((count, z.size, z.size)), np.zeros((count, z.size))
        moves[:] = np.diag(z.join(load=kept, earlier=1))
        moves[1:, z.state], offsets[1:, z.state] = flow.gain[:-1], flow.offset[:-1]
        offsets[:, z.load] = (1 - kept) * means
        first, spread = self._start(values, record)
        offsets[0] = first + z.join(load=means)
        offsets[:, z.load] += 0 if record.sway is None else record.sway

        loose = self.units[z.state] * np.exp(point[space.blocks.slack]) * slack
        sizes = z.join(state=loose, load=stirs * np.sqrt(1 - kept**2))
        wanted = z.span("state", "load") if slack else z.load
        pushes = np.tile(np.diag(sizes)[:, wanted], (count, 1, 1))
        pushes[0] = np.diag(z.join(load=stirs))[:, wanted]
        if blind or np.isnan(record.u).any():
            lost = np.zeros((count, z.size, z.count("earlier")))
            lost[1:, z.state] = flow.doubt[:-1]
            pushes = np.concatenate([pushes, lost], axis=2)

        weights = np.isfinite(record.y) / np.hypot(noise, np.linalg.norm(sense.doubt, axis=2))
        targets = np.nan_to_num(record.y - sense.offset) * weights
        return Chain(moves, offsets, pushes, spread, sense.gain * weights[:, :, None], targets)

    def _start(self, values: Values, record: Record) -> tuple[Array, Array]:
        plant, z = self.stepper.plant, self.stepper.z
        if not record.at_start:
            low, high = input_ends(plant)
            return z.join(earlier=(low + high) / 2), np.diag(self.sizes * z.join(state=3, earlier=1))
        start = matrices_at(plant, plant.realisation, values).start
        low, high = np.array([u.held for u in plant.inputs], float).T
        ranged = np.zeros((z.size, start.shape[1] - 1))
        ranged[z.state] = start[:, :-1]
        spread = np.hstack([ranged, np.diag(z.join(earlier=(high - low) / 2))])
        return z.join(state=start[:, -1], earlier=(low + high) / 2), spread


def _roughness(records: Sequence[Record]) -> Array:
    """A first guess at each sensor's noise, from the third differences of its readings."""
    y = np.vstack([record.y for record in records])
    typical = np.zeros(y.shape[1])
    for sensor, bends in enumerate(np.vstack([np.diff(record.y, 3, axis=0) for record in records]).T):
        if not np.isfinite(bends).any():  # as where the readings are several samples apart
            bends = np.diff(y[np.isfinite(y[:, sensor]), sensor], 3)
        typical[sensor] = np.sqrt(np.nansum(bends**2) / max(np.isfinite(bends).sum(), 1) / 20)
    return np.maximum(typical, _FINEST * _travel(y)) + 1e-30


def _travel(y: Array) -> Array:
    return np.nan_to_num(np.fmax.reduce(y) - np.fmin.reduce(y))


def _stated(plant: Plant, records: Sequence[Record]) -> Array:
    """A known signal may never move, so its noise is taken to be at least some of what the spec says."""
    sizes = np.nanmax(abs(np.vstack([record.y for record in records])), axis=0, initial=0)
    return np.array(
        [
            y.is_known * max(float(y.noise) / 3, _FINEST * (size or 1))
            for y, size in zip(plant.sensors, sizes, strict=True)
        ]
    )


def _fineness(records: Sequence[Record], noise: Array) -> float:
    """The least noise of any sensor, as a share of its travel."""
    travel = np.max([_travel(record.y) for record in records], axis=0)
    return float(np.min(noise / np.maximum(travel, noise)))


def _sizes(stepper: Stepper, records: Sequence[Record]) -> Array:
    """About how far from 0 each part of a path may be, before a reading is larger than any logged."""
    plant, z = stepper.plant, stepper.z
    own, xi = matrices_at(plant, plant.realisation, stepper.terms), plant.columns
    low, high = input_ends(plant)
    radii = np.array([float(load.radius) or 1e-12 for load in stepper.loads])
    probe = Record(
        records[0].period, np.zeros((2, len(plant.sensors))), np.zeros((2, len(low))), False, False
    )
    middles = {p.name: float(p.middle) for p in plant.parameters}
    flow = stepper.linearised(middles, probe, None)[0].gain[-1]
    drive = own.dynamics[:, xi.span("input", "one")] * probe.period
    pushes = drive * np.concatenate(
        [np.maximum(-low, high), [float(max(-d.low, d.high)) for d in plant.disturbances], [1]]
    )
    y = np.vstack([record.y for record in records])
    logged = np.nanmax(abs(y - own.measurement[:, -1]), axis=0, initial=0)
    # A sensor says nothing of the state's size if it reads none of it, or as far as a load moves it.
    sees = abs(own.measurement[:, xi.state])
    loaded = abs(own.measurement[:, xi.load]) @ [float(max(-d.low, d.high)) for d in plant.disturbances]
    logged, sees = (logged - loaded)[sees.any(axis=1)], sees[sees.any(axis=1)]
    power, reached, steps = flow[:, z.state], pushes, 1
    sizes = abs(reached).sum(axis=1)
    while steps < max(map(len, records)) and (steps < plant.order or (sees @ sizes < logged).any()):
        reached, power, steps = reached + power @ reached, power @ power, 2 * steps
        if not abs(reached).max() < 1e100:
            break
        sizes = np.maximum(sizes, abs(reached).sum(axis=1))
    sizes = np.maximum(sizes, abs(own.start).sum(axis=1))
    sizes = sizes * max(1, min(logged / np.maximum(sees @ sizes, 1e-300), default=1))
    return z.join(state=np.where(sizes > 0, sizes, sizes.max() or 1), load=radii, earlier=(high - low) / 2)
