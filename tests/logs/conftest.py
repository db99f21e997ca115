import numpy as np
import pytest
from scipy.linalg import expm

from bpcc.model.analysis.numeric import matrices_at


def _record(design, commands, params=None, offset=0.0, filtered=False, seed=0):
    """Time, readings, applied inputs and commands, with the loads and the noise at their bounds."""
    plant, rng = design.plant, np.random.default_rng(seed)
    matrices, n = matrices_at(plant, plant.realisation, params or {}), plant.order
    generator = np.zeros((matrices.dynamics.shape[1],) * 2)
    generator[:n] = matrices.dynamics
    flow = expm(generator * float(plant.period))[:n]
    loads = [float(rng.choice([d.low, d.high])) for d in plant.disturbances]
    state, queue = matrices.start[:, -1] + offset, [float(plant.input.held[0])] * plant.delay
    guard, rows = design.reference_filter(), []
    for index, wanted in enumerate(commands):
        y = matrices.measurement[0] @ [*state, 0, *loads, 1] + float(plant.noise) * rng.choice([-1, 1])
        queue.append(guard.step(y, wanted) if filtered else wanted)
        rows.append([index * float(plant.period), y, queue[0], queue[-1]])
        state = flow @ [*state, queue.pop(0), *loads, 1]
    return np.array(rows)


@pytest.fixture
def record():
    return _record


@pytest.fixture
def save(tmp_path):
    def save(rows, header="time,y,u,command", name="log.csv"):
        np.savetxt(tmp_path / name, rows, "%.12g", ",", header=header, comments="")
        return tmp_path / name

    return save
