"""From a search's candidate to a design whose every obligation holds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bpcc.blueprint import Blueprint, Search
from bpcc.proof.obligations import Proof
from bpcc.synthesis.probes import HOLD, SWING
from bpcc.synthesis.quantise import quantise
from bpcc.synthesis.search import Candidate
from bpcc.synthesis.settling import find_hand_back


class UnprovedError(ArithmeticError):
    def __init__(self, obligations: list[str]) -> None:
        super().__init__(", ".join(obligations))
        self.obligations = obligations


def certify(
    candidate: Candidate, on_solve: Callable[[], None] | None, previous: Blueprint | None = None
) -> Blueprint:
    """Without `on_solve`, hand-back is left unproved. The caller fills in how the search went."""
    task, (constants, witness) = candidate.task, quantise(candidate)
    proof = Proof(task.plant, task.exact_period, constants, witness)
    obligations = list(proof.obligations())
    if failed := [obligation.name for obligation in obligations if not obligation.holds]:
        raise UnprovedError(failed)
    hand_back = (
        find_hand_back(proof, on_solve, previous.witness if previous else None)
        if on_solve and not task.plant.switch.blend
        else None
    )
    if hand_back and (extra := proof.hand_back(hand_back)).holds:
        witness, obligations = replace(witness, hand_back=hand_back), [*obligations, extra]
    assert candidate.iterate.tuning
    shares = np.minimum(candidate.shares, 1).reshape(-1, 2)
    search = Search(
        hold=float(shares[:, HOLD].min()),
        swing=float(shares[:, SWING].min()),
        frequency=task.probes.frequency,
        axes=np.column_stack([shares, task.probes.turns / float(task.plant.period)]),
        axis_names=task.probes.names,
        solves=0,
        warm=False,
        shears=np.array(task.shears, float).reshape(-1, 3),
        patience=float(candidate.iterate.tuning.patience),
    )
    return Blueprint(task.plant, task.realisation, constants, witness, search, tuple(obligations))
