"""What a plain clamp on the inputs leaves of a stable plant's range, in floats: the floor for any filter.

The clamp is the widest box about the middle of the steady range that keeps every limit at the corners of
the params, by the sums of the impulse responses. It knows nothing of the start, and proves nothing.
"""

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.exercises import Course
from bpcc.model.analysis.motions import axes_of
from bpcc.model.analysis.numeric import PlantMatrices, advance, corners, matrices_at
from bpcc.model.plant import Plant, Realisation

_POINTS, _TIME_CONSTANTS = 2048, 20


def decay_rate(plant: Plant, matrices: PlantMatrices) -> float:
    """Of the slowest mode, in nepers a sample."""
    steps = np.linalg.eigvals(matrices.dynamics[:, : plant.order]) * float(plant.period)
    return float(-(np.log(abs(1 + steps) + 1e-300) if plant.is_discrete else steps.real).max())


def is_stable(plant: Plant) -> bool:
    return all(
        decay_rate(plant, matrices_at(plant, plant.realisation, values)) > 1e-9 for values in corners(plant)
    )


def _variation(plant: Plant, matrices: PlantMatrices, rows: Array) -> Array:
    """How far each row's step response travels in all, for each input and disturbance."""
    xi = plant.columns
    step = advance(plant, xi.stack(state=matrices.dynamics * float(plant.period)))
    jump = np.linalg.matrix_power(step, int(np.ceil(_TIME_CONSTANTS / decay_rate(plant, matrices) / _POINTS)))
    seen = rows[None]
    while len(seen) < _POINTS:
        seen, jump = np.vstack([seen, seen @ jump]), jump @ jump
    return abs(np.diff(seen[..., xi.span("input", "load")], axis=0, prepend=0)).sum(axis=0)


def clamp_shares(plant: Plant, realisation: Realisation, course: Course) -> Array:
    """For each ramp of the course. Other groups, and all those of a plant that is not stable, get 0."""
    shares, xi = np.array([float(group.is_ramp) for group in course.groups]), plant.columns
    if not is_stable(plant):
        return 0 * shares
    middle = (course.nominal[0].rest + sum(m.middle - m.rest for m in course.nominal))[xi.input]
    widths = sum(abs(motions.line[xi.input]) * (motions.high - motions.low) / 2 for motions in course.nominal)
    loads, scale, ramps = np.array([float(d.radius) for d in plant.disturbances]), np.inf, []
    for values in corners(plant):
        matrices = matrices_at(plant, realisation, values)
        statics = (axes := axes_of(plant, matrices))[0].statics
        rest = statics.at_input(middle)
        signals, bounds = statics.signals[statics.limited], statics.bounds[statics.limited]
        rooms = np.minimum(bounds[:, 1] - signals @ rest, signals @ rest - bounds[:, 0])
        driven, loaded = np.split(
            _variation(plant, matrices, np.pad(signals, [(0, 0), (0, len(loads) + 1)])), [len(middle)], axis=1
        )
        scale = min(scale, ((rooms - loaded @ loads) / (driven @ widths + 1e-300)).min())
        ramps += [each for each in course.exercises(axes, matrices) if course.groups[each.group].is_ramp]
    for ramp in ramps:
        start, way = ramp.base[xi.input] - middle, ramp.mode.real[xi.input]
        moved = abs(way) > 1e-9 * widths
        reached = (np.sign(way) * scale * widths - start)[moved] / way[moved]
        shares[ramp.group] = min(shares[ramp.group], ramp.covered(reached.min(initial=1.0)))
    return np.maximum(shares, 0) * (scale > 0)
