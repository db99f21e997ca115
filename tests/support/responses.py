import numpy as np

from bpcc.model.analysis.numeric import matrices_at


def frequency_response(plant, point, params=None):
    """From the inputs to the sensors, at s or at z."""
    matrices, xi = matrices_at(plant, plant.realisation, params or {}), plant.columns
    rate = (point - 1) / float(plant.period) if plant.is_discrete else point
    states = np.linalg.solve(
        rate * np.eye(plant.order) - matrices.dynamics[:, xi.state], matrices.dynamics[:, xi.input]
    )
    return matrices.measurement[:, xi.state] @ states + matrices.measurement[:, xi.input]
