"""Begin a search from an earlier design."""

import numpy as np

from bpcc.design.blueprint import Blueprint
from bpcc.estimators.observer.search.forecast import Tuning
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.sampling.hull import from_pair
from bpcc.safe_sets.ellipsoids.search.iterate import Iterate, Terrain
from bpcc.safe_sets.ellipsoids.search.linearise import RATE_KEPT
from bpcc.safe_sets.ellipsoids.search.task import Task


def resume_from(task: Task, previous: Blueprint, index: int) -> Iterate | None:
    """One pair of an earlier design as an iterate, or None if it is for another kind of plant."""
    witness, constants, plant = previous.witness, previous.constants, task.plant
    earlier = previous.plant
    alike = len({(p.memory, p.period, len(p.sensors), p.timing.route) for p in (plant, earlier)}) == 1
    if not alike or task.directions.owners != witness.directions.owners:
        return None
    pair, own = constants.pairs[index], witness.pairs[index]
    back, centres, error = from_pair(pair), pair.centres, witness.error
    basis, tuning = (
        witness.basis @ back,
        Tuning(constants.filters.gain, error.bias, previous.search.patience, error.mismatch_scales > 0),
    )
    return Iterate(
        frame=Frame(
            witness.centre + basis @ centres.state[:, -1], centres.input[:, -1], basis, witness.funnel
        ),
        terrain=Terrain(
            np.zeros(0), centres.low, centres.high, np.array([centres.aim.lean, centres.aim.allowance])
        ),
        weights=pair.weights,
        rate=(1 - own.invariance.decay) / RATE_KEPT / float(plant.period),
        channel_scales=own.invariance.channels,
        fallback=pair.fallback,
        multipliers=own.invariance,
        tuning=tuning.in_coordinates(back),
        metric=back.T @ own.metric @ back,
    )
