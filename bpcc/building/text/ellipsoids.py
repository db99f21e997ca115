"""What a summary says only of a design with ellipsoids."""

from itertools import product

import numpy as np

from bpcc.building.text.model import region_ranges
from bpcc.design.batches import Batches, Prediction
from bpcc.design.blueprint import Blueprint
from bpcc.model.analysis.start_ranges import stated_sides
from bpcc.plain_text import span

_NEAR_ROUNDING = 3e-5  # a change in B² each period that is only some hundreds of roundings


def fallback_text(design: Blueprint) -> str:
    phrases = []
    for pair in design.constants.pairs:
        inputs = zip(design.plant.inputs, pair.centres.input[:, -1], strict=True)
        moving, fixed = (
            "holds the input that is steady where the plant is",
            ", ".join(f"{u.name} = {v:.6g}" for u, v in inputs),
        )
        if pair.fallback.looks:
            moving, fixed = "holds the plant near where it is", "steers to the middle of the range"
        phrases.append(moving if pair.centres.axes else fixed if pair.fallback.looks else f"applies {fixed}")
    return "; where that cannot be shown safe, it ".join(dict.fromkeys(phrases))


def _refuses_saturation(design: Blueprint) -> bool:
    """Whether some corner of the inputs' ranges is refused even from the centre of the safe set."""
    ports, push = design.constants.ports, design.constants.filters.input
    corners = np.array(list(product(*zip(ports.input_low, ports.input_high, strict=True))))
    pushed = (corners - ports.input_centre) @ push.T
    no_spread = np.zeros((design.directions, len(push)))
    reached = Batches(design.constants, design.plant).least_bound(Prediction(pushed, no_spread, 0.0))
    return bool(reached.max() > design.constants.switching.release)


def _region_notes(design: Blueprint) -> list[str]:
    plant, kept = design.plant, []
    for state, (name, ends) in zip(plant.confined, region_ranges(plant).items(), strict=True):
        if not np.allclose(np.array(ends, float), stated_sides(plant)[state], atol=0):
            kept.append(f"{name} in {span(*ends, 3)}")
    note = f"The filter also keeps {' and '.join(kept)}, which is where the nonlinear terms are enclosed."
    return [note] * bool(kept)


def notes(design: Blueprint) -> list[str]:
    found = []
    for use in design.limit_use():
        if (use.low is None or use.high is None) and not use.is_round:
            side, end = ("above", use.reached_low) if use.low is None else ("below", use.reached_high)
            found.append(
                f"The safe set is bounded, so the filter also keeps {use.name} {side} about {end:.3g}. "
                "To move that, limit that side too."
            )
    found += _region_notes(design)
    if design.search.waking is None and len(design.search.scores):
        moves = any(pair.fallback.looks or pair.centres.axes for pair in design.constants.pairs)
        found.append(
            "From some starts a command to stay put is refused, so the filter moves the plant unasked. "
            "Keep the `start` further from the limits."
            if moves
            else "The `start` reaches beyond the usable range. From there the fallback acts at first."
        )
    if not design.plant.switch.blend and _refuses_saturation(design):
        found.append(
            "Even at the centre, a command at the end of its range is refused, so a controller that "
            "saturates would get no control at all. Use `switch blend`."
        )
    return found


def is_near_rounding(design: Blueprint) -> bool:
    slowest = max(pair.decay for pair in design.constants.pairs)
    return design.plant.precision == "float" and 1 - slowest < _NEAR_ROUNDING
