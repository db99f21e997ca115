"""Why there are no walls, for a plant that would have them."""

import numpy as np

from bpcc.building.diagnosis.findings import Finding
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.model.symbolic.ranges import UnboundedError
from bpcc.model.symbolic.refusals import formula
from bpcc.plain_text import duration
from bpcc.safe_sets.walls.search.chains import NoWallError
from bpcc.search.choice import has_off, is_one_signed, needs_walls, why_not_walls
from bpcc.search.walls.paths import long_run

_CASES = 64
_CLEARLY = 0.01  # of the room at the start


def off_findings(plant: Plant, failure: ArithmeticError | None) -> list[Finding]:
    is_needed = needs_walls(plant)
    has_levels = any(u.levels for u in plant.inputs)
    if unfit := why_not_walls(plant):
        needy = "levels are" if has_levels else "a nonlinear limit is"
        return [Finding(unfit.line, f"{needy} not served where {unfit.text}", settles_it=True)] * is_needed
    why = "levels need off as the fallback, but " if has_levels else "no law was found, and " * is_needed
    if (
        failure
        and plant.realisation.signals.free_symbols & plant.system.settings
        and not is_one_signed(plant)
    ):
        line = next(
            limit.line
            for limit, rows in zip(plant.limits, plant.limit_rows, strict=True)
            if plant.realisation.signals[rows, :].free_symbols & plant.system.settings
        )
        return [
            Finding(line, f"to follow a limit that is set at run time the filter needs walls, but {failure}")
        ]
    if failure is None or not (is_needed or is_one_signed(plant)) or not has_off(plant):
        return [
            Finding(plant.lines["plant"], f"levels and nonlinear limits need walls, but {failure}")
        ] * is_needed
    equations = Equations(plant, plant.realisation)
    if crossing := _crossing(equations):
        return [Finding(crossing.line, why + crossing.text, settles_it=is_needed)]
    if isinstance(failure, UnboundedError):
        text = f"`{formula(failure.part)}` may be undefined within the limits: limit what it holds"
        return [Finding(plant.lines["plant"], text, settles_it=True)]
    if isinstance(failure, NoWallError):
        text = (
            "off was not shown to keep this limit: unless the plant can oscillate, give each lag an equation"
        )
        return [Finding(equations.sides[failure.side].limit.line, why + text)]
    return [
        Finding(plant.lines.get("start", plant.lines["plant"]), f"{why}with off as the fallback, {failure}")
    ]


@np.errstate(all="ignore")
def _crossing(equations: Equations) -> Finding | None:
    """The first limit that the plant is seen to cross with its inputs off, and from where."""
    batch, plant, rng = Batch(equations), equations.plant, np.random.default_rng(0)
    unknowns, off = (
        at_corners(rng, batch.unknown_ends, _CASES),
        np.array([[u.failsafe] for u in plant.inputs], float),
    )
    starts, excesses = batch.starts(rng, unknowns), batch.rows([side.excess for side in equations.sides])
    rooms = abs(excesses(starts, off, unknowns)).max(axis=1, keepdims=True)
    for time, x in ((0.0, starts), *long_run(batch, starts, off, unknowns)):
        found = np.nan_to_num(excesses(x, off, unknowns))
        # A long step may overshoot a limit that the flow only comes to rest on.
        later = excesses(x + time * batch.rates(x, off, unknowns) / 100, off, unknowns)
        is_clear = (later > found) & (found > _CLEARLY * rooms)
        if (found := found * (is_clear | (time == 0))).max() > 1e-9:
            side, case = np.unravel_index(found.argmax(), found.shape)
            names, values = [*equations.states, *equations.unknowns], [*starts[:, case], *unknowns[:, case]]
            where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True))
            offs = " and ".join(
                f"{u.name} = {value:g}" for u, (value,) in zip(plant.inputs, off, strict=True)
            )
            when = f"within {duration(float(f'{time:.2g}'))}" if time else "at once"
            return Finding(
                equations.sides[side].limit.line,
                f"off does not keep this limit: with {offs}, it is crossed {when} from {where}",
            )
    return None
