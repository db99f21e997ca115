"""Choose a gauge: a norm of ξ = [x, u, h, 1] that is small wherever the params have little to act on.

The barrier can then take the remainders of sampling as proportional to it, and not as a constant
load. That matters when a fast, limited state sits beside a slow one.
"""

import numpy as np

from bpcc.balls import Array
from bpcc.safe_sets.ellipsoids.search.iterate import Survey

_FLOOR = 1e-5  # keeps the gauge a norm


def choose_gauge(survey: Survey) -> Array:
    period, envelope, frame = survey.task.period, survey.remainders.envelope, survey.frame
    xi, width = period.model.xi, period.model.xi.size
    # ξ = from_unit · [offsets from the centre, each in units of its range, 1].
    from_unit = np.diag(envelope.radius)
    from_unit[:, xi.one] = xi.join(state=frame.centre[xi.state], input=frame.centre_input, one=1)[:, None]
    # A channel that only reaches the sensors leaves no remainder.
    signals = period.signals.values[:, period.model.columns[period.model.outputs.state].any(axis=0)]
    sizes = envelope.extent(signals).max(axis=0)
    rows = (signals[:, sizes > 0] / sizes[sizes > 0, None]).reshape(-1, width) @ from_unit
    gram = rows.T @ rows / max(len(rows), 1) + _FLOOR * np.eye(width)
    return np.linalg.cholesky(gram).T @ np.linalg.inv(from_unit)
