"""Relations between readings that hold for one plant whatever its state.

With a the characteristic polynomial of the transition over m samples, Σ aᵢ y[k + i m] depends only on
the inputs, disturbances and noise in between (Cayley-Hamilton). That is the prediction error of an
observer that reads every m-th sample and is exact after n readings. A long stride m makes a slow
observer, which lets a small error in the model build up above the noise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.model.numeric import advance, calm_loads, corners, matrices_at
from bpcc.model.plant import Plant

_SUBSTEPS = 16  # in each of which a disturbance may take its worst value
_LONGEST_WINDOW = 8192  # samples
_MOST_GROWTH = 14  # nepers in a window; beyond it an unstable plant's relation drowns in rounding


@dataclass(frozen=True)
class Relation:
    """For each sensor, and readings without noise,

    |readings · (y - direct · previous u)[k :: stride] - inputs · u[k:] - offset| <= from_loads.
    """

    readings: Array
    direct: Array  # by sensor and input
    inputs: (
        Array  # by sample, input and sensor. If anything varies, a force on each state follows the inputs.
    )
    input_sizes: Array  # the most that an error in one of those can add
    offset: Array
    from_loads: Array


def _poles(plant: Plant, dynamics: Array) -> Array:
    """In z."""
    poles = np.linalg.eigvals(dynamics[:, plant.columns.state]) * float(plant.period)
    return 1 + poles if plant.is_discrete else np.exp(poles)


def strides_for(plant: Plant, samples: int) -> list[int]:
    """Powers of two, as far as the log's length and the plant's instability allow."""
    n = plant.order
    largest = max(
        abs(_poles(plant, matrices_at(plant, plant.realisation, values).dynamics)).max()
        for values in corners(plant)
    )
    longest = min(samples - 1, _LONGEST_WINDOW, max(n, _MOST_GROWTH / np.log(max(largest, 1 + 1e-9))))
    return [2**power for power in range(_LONGEST_WINDOW.bit_length()) if n * 2**power <= longest]


def _powers(matrix: Array, count: int) -> Array:
    """The first `count` powers, from the identity on."""
    powers = np.eye(len(matrix))[None]
    while len(powers) < count:
        powers = np.concatenate([powers, powers @ (powers[-1] @ matrix)])
    return powers[:count]


def relations(plant: Plant, params: Mapping[str, float], strides: Sequence[int]) -> list[Relation]:
    matrices, xi, calm = matrices_at(plant, plant.realisation, params), plant.columns, calm_loads(plant)
    substeps, fixed = 1 if plant.is_discrete else _SUBSTEPS, xi.span("load", "one")
    over = Blocks(xi=xi.size, force=plant.order * bool(plant.varying))
    generator = np.zeros((over.size, over.size))
    generator[xi.state] = np.hstack([matrices.dynamics, np.eye(plant.order, over.count("force"))])
    substep = advance(plant, generator * float(plant.period) / substeps)[xi.state]
    # What [u, d, 1] in each substep leaves in the state at the end of the period.
    pushes = _powers(substep[:, xi.state], substeps) @ substep
    held, loads = pushes.sum(axis=0), np.concatenate(list(pushes[:, :, xi.load]), axis=1)
    radii, sensors = np.array([float(d.radius) for d in plant.disturbances]), matrices.measurement
    poles, transition = (
        _poles(plant, matrices.dynamics),
        np.linalg.matrix_power(substep[:, xi.state], substeps),
    )
    powers = _powers(transition, max(strides))

    found = []
    for stride in strides:
        weights, leap = np.poly(poles**stride).real, powers[stride - 1] @ transition
        rows = [sensors[:, xi.state]]
        for weight in weights[1:-1]:
            rows.append(rows[-1] @ leap + weight * rows[0])
        # How a change of state shows in each sum, from the window's last period back to its first.
        seen = (np.array(rows)[:, None] @ powers[:stride]).reshape(-1, *rows[0].shape)
        driven = seen @ held[:, xi.input]
        found.append(
            Relation(
                readings=weights[::-1],
                direct=sensors[:, xi.input],
                inputs=np.concatenate([driven, seen @ held[:, over.force]], axis=-1)[::-1].mT,
                input_sizes=np.concatenate(
                    [abs(driven), sum(abs(seen @ push[:, over.force]) for push in pushes)], axis=-1
                )[::-1].mT,
                offset=(seen.sum(axis=0) @ held[:, fixed] + weights.sum() * sensors[:, fixed]) @ calm,
                from_loads=abs(seen @ loads).sum(axis=0) @ np.tile(radii, substeps)
                + abs(weights).sum() * abs(sensors[:, xi.load]) @ radii,
            )
        )
    return found
