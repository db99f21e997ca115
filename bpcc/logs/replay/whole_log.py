"""Whether constant params within their ranges explain a whole log. This needs no design."""

from collections.abc import Callable

import numpy as np

from bpcc.logs.identification.feasibility import shares_of
from bpcc.logs.identification.likelihood import Likelihood
from bpcc.logs.identification.search import search
from bpcc.logs.identification.stepping import Stepper
from bpcc.logs.identification.unknowns import space_for
from bpcc.logs.recordings.recording import Recording, records_of
from bpcc.logs.replay.param_fit import ParamFit, fit_params
from bpcc.logs.replay.windows import MARGIN, reading_slack
from bpcc.model.plant import Plant

_PIECE = 1000  # samples in one linear program


def judge_whole_log(
    plant: Plant, log: Recording, progress: Callable[[str], None] = lambda _: None
) -> ParamFit | None:
    """None if too few readings come in a row."""
    if not plant.varying:
        return fit_params(plant, log, progress=progress)
    records = records_of(log, plant, False)
    if not records:
        return None
    stepper, shares = Stepper(plant), np.full(len(log.y), np.nan)
    space = space_for(stepper, [len(record) for record in records], 0)
    found = search(Likelihood(stepper, records), space, {own.name for own in space.unknowns}, progress)
    noise = (
        MARGIN * np.nanmax(reading_slack(plant, np.where(np.isfinite(log.y), log.y, np.nan)), axis=0) + 1e-30
    )
    for piece in (piece for record in records for piece in record.pieces(_PIECE)):
        progress(f"testing the whole log: {piece.first / len(log.y):.0%}")
        try:
            own = found.on(found.likelihood.of([piece]))
            shares[piece.first : piece.first + len(piece)] = shares_of(own, noise)
        except FloatingPointError:
            continue
    if np.isnan(shares).all():
        return None
    params = {p.name: found.values[p.name] for p in plant.parameters if not p.varies}
    return ParamFit(params, shares, bool(np.nanmax(shares) <= 1))
