"""From candidates to a design whose every obligation holds, and that has been seen to pass commands."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bpcc.balls import in_balls
from bpcc.checker.obligations import every_obligation
from bpcc.design.blueprint import Blueprint, Search
from bpcc.estimators.observer.search.forecast import reachable_shares
from bpcc.proof.rounder import SPARE, Rounder
from bpcc.proof.witness import Witness
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from bpcc.safe_sets.ellipsoids.proof.obligations import EllipsoidsProof
from bpcc.safe_sets.ellipsoids.proof.retreat import goes_on, largest_stride
from bpcc.safe_sets.ellipsoids.search.draft import draft, rounded
from bpcc.safe_sets.ellipsoids.search.levels import ROOM_TO_RETREAT, with_most_gap
from bpcc.safe_sets.ellipsoids.search.quantise import quantise, with_start
from bpcc.safe_sets.ellipsoids.search.search import Candidate
from bpcc.safe_sets.ellipsoids.search.settling import find_hand_back
from bpcc.search.effort import LOCKED_OUT
from bpcc.search.trial.runs import try_out
from bpcc.step.constants import Constants, Pair, Retreat


class UnprovedError(ArithmeticError):
    def __init__(self, obligations: list[str]) -> None:
        super().__init__(", ".join(obligations))
        self.obligations = obligations


def certify(
    members: Sequence[Candidate],
    owner: Candidate,
    on_solve: Callable[[], None] | None,
    earlier: Witness | None = None,
) -> Blueprint:
    """Without `on_solve`, hand-back is left unproved. The caller fills in how the search went.

    `earlier` proved the same pairs for another start.
    """
    task, (constants, witness) = owner.task, draft(members, owner)
    bounds = Bounds(
        task.plant, task.exact_period, in_balls(constants), in_balls(witness), task.arithmetic.counts
    )
    constants = quantise(task, constants, bounds)
    obligations = every_obligation(task.plant, bounds, constants, witness)
    if failed := [obligation.name for obligation in obligations if not obligation.holds]:
        raise UnprovedError(failed)
    if (
        on_solve
        and not constants.lookahead
        and (found := _with_hand_back(members, constants, witness, on_solve, earlier))
    ):
        raised, proved = with_start(found[0], bounds), found[1]
        proof = EllipsoidsProof(task.plant, bounds, raised, proved)
        if proof.start().holds and (extra := proof.hand_back()).holds:
            constants, witness, obligations = raised, proved, [*obligations, extra]

    usable = try_out(task.plant, task.realisation, constants)
    if usable.is_locked_out:
        raise UnprovedError([LOCKED_OUT])
    assert owner.iterate.tuning
    search = Search(
        hold=usable.hold,
        swing=float(usable.axes[:, 1].min()),
        frequency=task.probes.frequency,
        axes=usable.axes,
        axis_names=usable.names,
        move=usable.move,
        corner=usable.corner,
        waking=usable.waking,
        solves=0,
        warm=False,
        shears=np.array(task.shears, float).reshape(-1, 3),
        patience=float(owner.iterate.tuning.patience),
        scores=np.array([member.score for member in members]),
        covered=members[0].task.covered,
    )
    return Blueprint(
        plant=task.plant,
        realisation=task.realisation,
        constants=constants,
        witness=witness,
        search=search,
        obligations=tuple(obligations),
    )


def _with_hand_back(
    members: Sequence[Candidate],
    constants: Constants,
    witness: Witness,
    on_solve: Callable[[], None],
    earlier: Witness | None,
) -> tuple[Constants, Witness] | None:
    task, pairs, proofs = members[0].task, [], []
    bounds, rounder = (
        Bounds(task.plant, task.period, constants, witness, task.arithmetic.counts),
        Rounder(task.arithmetic),
    )
    for index, (member, pair, own) in enumerate(zip(members, constants.pairs, witness.pairs, strict=True)):

        def price_of(gap: float, member: Candidate = member) -> float:
            forecast, setting = copy.copy(member.forecast), member.forecast.setting
            forecast.setting = replace(setting, centres=with_most_gap(setting.centres, gap))
            lost = np.minimum(member.shares, 1) - reachable_shares([forecast], task.passing)
            before, after = (each.worst(0 * lost).max() for each in (member.forecast, forecast))
            return lost.max() if after <= max(before, task.passing) else np.inf

        known = earlier.pairs[index].hand_back if earlier else None
        found = find_hand_back(bounds, index, task.plant.switch.blend, on_solve, price_of, known)
        if found is None:
            return None
        pair = replace(pair, centres=rounded(with_most_gap(pair.centres, found.most_gap), rounder))
        pairs.append(pair if found.witness.share == 1 else _retreating(pair, found.witness.share, rounder))
        proofs.append(replace(own, hand_back=found.witness))
    return replace(constants, pairs=tuple(pairs)), replace(witness, pairs=tuple(proofs))


def _retreating(pair: Pair, share: float, rounder: Rounder) -> Pair:
    """Unchanged where a retreat cannot be shown to arrive."""
    centres, arithmetic = pair.centres, rounder.arithmetic
    keep = rounder.nearest(max(1 - ROOM_TO_RETREAT / 2 / largest_stride(pair, 0.0, arithmetic), 0.5))
    ends = (rounder.nearest(end * share / SPARE) for end in (centres.low, centres.high))
    retreat = Retreat(keep, rounder.up(largest_stride(pair, keep, arithmetic)), *ends)
    return (
        replace(pair, centres=replace(centres, retreat=retreat))
        if goes_on(pair, retreat, arithmetic)
        else pair
    )
