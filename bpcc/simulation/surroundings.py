"""Disturbances and noise for one run. The named kinds stay within what the spec allows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design, EllipsoidDesign
from bpcc.errors import InputError
from bpcc.model.dynamics.flow import Dynamics
from bpcc.model.signals import Disturbance, Sensor
from bpcc.simulation.error_response import error_response
from bpcc.simulation.true_plant import finite_array

# A named kind, a function of time, or one value (or row of values) for each sample.
Signal = str | Callable[[float], float | Sequence[float]] | Array

KINDS = ("none", "random", "hostile", "low", "high", "sine")
DRIFTS = KINDS[:-1]
_CONSTANT_LEVELS = {"none": 0.0, "low": -1.0, "high": 1.0}
_LONGEST_DWELL_RADIANS = 6
_MOST_DWELLS_ALIKE = 40
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Surroundings:
    knots: Array  # the disturbances at the ends of the substeps
    sensed: Array  # the disturbances at the sample instants, which is what reaches the sensor
    noise: Array  # a column a sensor
    allowed: bool  # by the spec
    drifts: Mapping[str, Array] = field(default_factory=dict)  # params that vary, at the same knots

    @property
    def substeps(self) -> int:
        return (len(self.knots) - 1) // len(self.noise)

    def loads(self, dynamics: Dynamics, late: Array) -> tuple[Array, Array]:
        """By period and knot, as a `Motion` takes them; and as the sensors see them at each call."""
        times, samples = np.arange(len(self.knots)) / self.substeps, np.arange(len(self.noise))
        columns = [*self.knots.T]
        for p in (p for p in dynamics.plant.parameters if p.varies):
            columns.append(
                self.drifts.get(p.name, np.full(len(times), dynamics.params.get(p.name, float(p.middle))))
            )

        def at(instants: Array) -> Array:
            found = [np.interp(instants, times, column) for column in columns]
            return np.moveaxis(np.reshape(found, (len(columns), *instants.shape)), 0, -1)

        sensed, is_aliased = at(samples + late), self.sensed != self.knots[: -1 : self.substeps]
        sensed[:, : self.knots.shape[1]][is_aliased] = self.sensed[is_aliased]
        parts = self.substeps if dynamics.is_linear else min(self.substeps, dynamics.steps)
        return at(samples[:, None] + np.linspace(0, 1, parts + 1)), sensed


def longest_dwell(design: Design) -> float:
    """In samples: about one period of the plant's own motion, or two dead times."""
    own = _LONGEST_DWELL_RADIANS / (design.search.frequency * float(design.plant.period))
    return max(own, 4.0, 2.0 * design.plant.delay)


def dwell_edges(steps: int, longest: float, rng: np.random.Generator) -> Array:
    """Switching times in samples, in bursts at every time scale from one sample to `longest`."""
    bursts, total = [np.zeros(1)], 0.0
    while total <= steps:
        scale = longest ** rng.uniform()
        count = min(int(longest / scale), _MOST_DWELLS_ALIKE)
        bursts.append(scale * rng.uniform(0.5, 1.5, count))
        total += bursts[-1].sum()
    return np.cumsum(np.concatenate(bursts))


def _levels(
    kind: str,
    times: Array,
    longest: float,
    rng: np.random.Generator,
    slew: float | None = None,
    first: float | None = None,
) -> Array:
    """A signal within [-1, 1]. `times` and `slew` count in samples."""
    if kind in _CONSTANT_LEVELS and (first is None or slew is None):
        return np.full(len(times), _CONSTANT_LEVELS[kind])
    edges = dwell_edges(int(times[-1]) + 1, longest, rng)
    if kind == "hostile":
        targets = rng.choice([-1.0, 1.0]) * (-1.0) ** np.arange(len(edges))
    else:
        targets = rng.uniform(-1, 1, len(edges))
    targets[:] = _CONSTANT_LEVELS.get(kind, targets)
    dwell = np.searchsorted(edges, times, side="right") - 1
    if slew is None:
        return targets[dwell]
    reached = targets.copy()  # the value as each dwell begins
    reached[0] = targets[0] if first is None else first
    for i, reach in enumerate(slew * np.diff(edges)):
        reached[i + 1] = reached[i] + min(max(targets[i] - reached[i], -reach), reach)
    reach = slew * (times - edges[dwell])
    return reached[dwell] + np.clip(targets[dwell] - reached[dwell], -reach, reach)


def _sine(design: Design, source: Disturbance | Sensor, samples: Array) -> Array:
    """The one that an observer suffers most from, or else the largest at the design's own frequency."""
    if isinstance(design, EllipsoidDesign):
        return error_response(design, source).worst_sine(samples)
    size, slew = (source.noise, None) if isinstance(source, Sensor) else (source.radius, source.slew)
    frequency = design.search.frequency
    return min(float(size), np.inf if slew is None else slew / frequency) * np.sin(
        frequency * float(design.plant.period) * samples
    )


def _named_load(
    design: Design, load: Disturbance, kind: str, times: Array, substeps: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    if kind == "sine":
        knots = float(load.middle) + _sine(design, load, times)
        return knots, knots[:-1:substeps]
    longest, slew = longest_dwell(design), None
    if load.slew is not None and load.radius:
        slew = float(load.slew * design.plant.period / load.radius)
    knots = _levels(kind, times, longest, rng, slew)
    # With no slew, what the sensor catches at an instant need not be what drives the plant.
    aliased = kind == "hostile" and slew is None and not design.plant.is_discrete
    sensed = _levels(kind, times[:-1:substeps], longest, rng) if aliased else knots[:-1:substeps]
    middle, radius = float(load.middle), float(load.radius)
    return middle + radius * knots, middle + radius * sensed


def _given(signal: Signal, times: Array, steps: int, period: float, width: int, subject: str) -> Array:
    """The user's own signal at `times`, which count in samples."""
    rows = len(times) if callable(signal) else steps
    values = finite_array([signal(t * period) for t in times] if callable(signal) else signal, subject)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width or len(values) < rows:
        raise InputError(f"{subject} needs {width} value{'s' * (width != 1)} for each of the {steps} samples")
    if callable(signal) or not width:
        return values if width else np.zeros((len(times), 0))
    return np.column_stack([np.interp(times, np.arange(len(values)), column) for column in values.T])


def _obeys(load: Disturbance, knots: Array, interval: float) -> bool:
    inside = abs(knots - float(load.middle)).max() <= float(load.radius) * (1 + _ROUNDING)
    slack = _ROUNDING * abs(knots).max()
    return bool(inside and (load.slew is None or abs(np.diff(knots)).max() <= load.slew * interval + slack))


def make_surroundings(
    design: Design, disturbance: Signal, noise: Signal, steps: int, substeps: int, rng: np.random.Generator
) -> Surroundings:
    for subject, signal in (("disturbance", disturbance), ("noise", noise)):
        if isinstance(signal, str) and signal not in KINDS:
            raise InputError(f"{subject} is {signal!r}: choose one of {', '.join(KINDS)}")
    plant, period, allowed = design.plant, float(design.plant.period), True
    loads, times, samples = plant.disturbances, np.arange(steps * substeps + 1) / substeps, np.arange(steps)
    noise_rng, *load_rngs = rng.spawn(1 + len(loads))

    if isinstance(disturbance, str):
        knots, sensed = np.zeros((len(times), len(loads))), np.zeros((steps, len(loads)))
        for i, load in enumerate(loads):
            knots[:, i], sensed[:, i] = _named_load(design, load, disturbance, times, substeps, load_rngs[i])
    else:
        knots = _given(disturbance, times, steps, period, len(loads), "disturbance")
        sensed = knots[:-1:substeps]
        allowed = all(_obeys(load, knots[:, i], period / substeps) for i, load in enumerate(loads))

    if isinstance(noise, str):
        errors = np.column_stack(
            [_named_noise(design, sensor, noise, samples, noise_rng) for sensor in plant.sensors]
        )
    else:
        errors = _given(noise, samples, steps, period, len(plant.sensors), "noise")
        allowed = allowed and bool((abs(errors) <= [float(sensor.noise) for sensor in plant.sensors]).all())
    return Surroundings(knots, sensed, errors, allowed)


def make_drifts(
    design: Design,
    params: Mapping[str, float],
    kind: str,
    steps: int,
    substeps: int,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Each param that may vary sets out from its given value, unless that is outside its range."""
    if kind not in DRIFTS:
        raise InputError(f"drift is {kind!r}: choose one of {', '.join(DRIFTS)}")
    times, drifts = np.arange(steps * substeps + 1) / substeps, dict[str, Array]()
    for param in design.plant.parameters if kind != "none" else ():
        low, high = float(param.low), float(param.high)
        if param.varies and low <= params[param.name] <= high:
            slew = None if param.slew is None else float(param.slew * design.plant.period / param.radius)
            # A slow param needs longer spells than the plant's own motion, to get anywhere.
            longest = max(longest_dwell(design), min(2 / slew, steps) if slew else 0)
            levels = _levels(
                kind, times, longest, rng, slew, np.interp(params[param.name], [low, high], [-1, 1])
            )
            drifts[param.name] = np.interp(levels, [-1, 1], [low, high])
            drifts[param.name][0] = params[param.name]
    return drifts


def _named_noise(
    design: Design, sensor: Sensor, kind: str, samples: Array, rng: np.random.Generator
) -> Array:
    if kind == "sine":
        return _sine(design, sensor, samples)
    if kind == "random":
        return float(sensor.noise) * rng.uniform(-1, 1, len(samples))
    return float(sensor.noise) * _levels(kind, samples, longest_dwell(design), rng)
