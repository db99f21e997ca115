"""Whether another first state explains the early readings of a log."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from bpcc.balls import Array

_ROWS_A_ROUND = 40
_ROUNDS = 30


@dataclass(frozen=True)
class StartFit:
    """Is there an e with |innovation - rows · e| <= allowed + slack · |e|, and no entry above `reach`?

    The arrays run over the samples, and then over the sensors.
    """

    innovation: Array
    allowed: Array
    rows: Array
    slack: Array
    reach: float

    def first_unexplained(self) -> int | None:
        """The first sample that no start state explains together with those before it."""
        count = len(self.rows)
        if self._explains(count):
            return None
        return bisect_left(range(1, count), True, key=lambda length: not self._explains(length))

    def _explains(self, length: int) -> bool:
        used = np.nonzero(~np.isnan(self.innovation[:length]))
        if not len(used[0]):
            return True
        misfit, error = self._best(used, self.allowed[used])
        if misfit > 1:
            # The best start for the nominal params gives the size of e, and with it the params' share.
            misfit, _ = self._best(used, self.allowed[used] + 2 * self.slack[used] * np.linalg.norm(error))
        return misfit <= 1

    def _best(self, used: Array, allowed: Array) -> tuple[float, Array]:
        """The least worst share of `allowed`, by a linear program over the samples that matter."""
        rows, target = self.rows[used] / allowed[:, None], self.innovation[used] / allowed
        order = rows.shape[1]
        active = np.unique(np.geomspace(1, len(rows), _ROWS_A_ROUND).astype(int) - 1)
        misfit, error = 0.0, np.zeros(order)
        for _ in range(_ROUNDS):
            ones = np.ones((len(active), 1))
            result = linprog(
                np.eye(order + 1)[-1],
                A_ub=np.block([[rows[active], -ones], [-rows[active], -ones]]),
                b_ub=np.concatenate([target[active], -target[active]]),
                bounds=[(-self.reach, self.reach)] * order + [(0, None)],
            )
            if not result.success:
                break
            misfit, error = result.x[-1], result.x[:-1]
            shares = abs(target - rows @ error)
            if shares.max() <= max(1, 1.001 * misfit):
                break
            active = np.union1d(active, np.argsort(shares)[-_ROWS_A_ROUND:])
        return float(misfit), error
