"""What a build achieved, and what was proved."""

import os
from itertools import product
from pathlib import Path

import numpy as np

from bpcc.building.text.model import region_ranges
from bpcc.building.text.obligations import margin_text
from bpcc.building.text.ranges import held_text
from bpcc.design.batches import Batches, Prediction
from bpcc.design.blueprint import Blueprint
from bpcc.firmware.claims import failsafe_text, hand_back_text, lost_sensor_text, start_text, timing_text
from bpcc.model.analysis.start_ranges import stated_sides
from bpcc.plain_text import duration, span, table
from bpcc.search.trial.step import STEP_SHARE, slowest_step

_NARROW = 0.6
_NEAR_ROUNDING = 3e-5  # a change in B² each period that is only some hundreds of roundings
_POOR = 0.5
_UNNOTICED = 1.05
_PROMPT = 5  # samples of waking that need no mention


def reached_text(share: float) -> str:
    """Rounded down, so that it promises no more than was seen."""
    return f"{int(100 * share + 1e-9)}%"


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


def _paths_text(paths: list[Path]) -> str:
    folder = Path(os.path.commonpath(paths))
    return f"{folder}{os.sep}: " + ", ".join(
        dict.fromkeys(path.relative_to(folder).parts[0] for path in paths)
    )


def _refuses_saturation(design: Blueprint) -> bool:
    """Whether some corner of the inputs' ranges is refused even from the centre of the safe set."""
    ports, push = design.constants.ports, design.constants.filters.input
    corners = np.array(list(product(*zip(ports.input_low, ports.input_high, strict=True))))
    pushed = (corners - ports.input_centre) @ push.T
    no_spread = np.zeros((design.directions, len(push)))
    reached = Batches(design.constants, design.plant).least_bound(Prediction(pushed, no_spread, 0.0))
    return bool(reached.max() > design.constants.switching.release)


def _usable_rows(design: Blueprint) -> list[list[str]]:
    search, several = design.search, len(design.search.axes) > 1
    lines = [f"about {reached_text(search.hold)} of the steady range, at its worst side or corner"] * several
    for name, (hold, swing, frequency) in zip(search.axis_names, search.axes, strict=True):
        sine = f"{reached_text(swing)} of a {frequency:.3g} rad/s sine"
        steady = (
            f"{name} alone: {reached_text(hold)}"
            if several
            else f"about {reached_text(hold)} of the steady range"
        )
        lines.append(f"{steady}, {sine}")
    if search.move is not None:
        lines.append(f"{reached_text(search.move)} of a quick move near a limit")
    return [["" if index else "usable", line] for index, line in enumerate(lines)]


def step_text(design: Blueprint) -> str:
    if (step := slowest_step(design)) is None:
        return "not timed, since none gets far within a few thousand samples"
    bare, filtered = (duration(float(f"{time:.3g}")) for time in (step.bare, step.filtered))
    way = f"{STEP_SHARE:.0%} of the range"
    if step.slowing < _UNNOTICED:
        return f"is not slowed: {way} in {filtered}"
    over, crosses = "over " * (not step.arrives), ", which would cross a limit" * step.crosses
    return f"takes {over}{step.slowing:.1f} times as long: {way} in {over}{filtered} for {bare}{crosses}"


def _region_notes(design: Blueprint) -> list[str]:
    plant, kept = design.plant, []
    for state, (name, ends) in zip(plant.confined, region_ranges(plant).items(), strict=True):
        if not np.allclose(np.array(ends, float), stated_sides(plant)[state], atol=0):
            kept.append(f"{name} in {span(*ends, 3)}")
    note = f"The filter also keeps {' and '.join(kept)}, which is where the nonlinear terms are enclosed."
    return [note] * bool(kept)


def advice(design: Blueprint) -> list[str]:
    """What a user might not expect of this design."""
    notes = []
    for use in design.limit_use():
        if (use.low is None or use.high is None) and not use.is_round:
            side, end = ("above", use.reached_low) if use.low is None else ("below", use.reached_high)
            notes.append(
                f"The safe set is bounded, so the filter also keeps {use.name} {side} about {end:.3g}. "
                "To move that, limit that side too."
            )
    notes += _region_notes(design)
    if not (design.plant.is_discrete or design.plant.timing.jitter or design.plant.timing.most):
        notes.append(
            "No firmware computes in no time. Before you ship, say how late a result may land, as in "
            "`jitter 5%`, or give it a whole period with `delay 1 sample`."
        )
    for actuator in design.plant.held_inputs:
        note = f"The proof takes {actuator.name} to be {held_text(actuator)}."
        if not actuator.hold_is_stated:
            example = max(float(actuator.low), min(0.0, float(actuator.high)))
            note += f" If it is not, say what it is, as in `start {actuator.name} = {example:g}`."
        notes.append(note)
    if design.plant.has_dropouts:
        notes.append(
            "The usable range is for readings that all arrive, and is less while some are lost. "
            "`bpcc simulate` loses as many as the spec allows."
        )
    if (waking := design.search.waking) is None and len(design.search.scores):
        moves = any(pair.fallback.looks or pair.centres.axes for pair in design.constants.pairs)
        notes.append(
            "From some starts a command to stay put is refused, so the filter moves the plant unasked. "
            "Keep the `start` further from the limits."
            if moves
            else "The `start` reaches beyond the usable range. From there the fallback acts at first."
        )
    elif waking and waking > _PROMPT:
        notes.append(
            f"After init the filter may step in for about {duration(waking * design.plant.period)}, "
            "until the estimate is sure enough. A narrower `start` of what is not measured shortens that."
        )
    if not design.plant.switch.blend and _refuses_saturation(design):
        notes.append(
            "Even at the centre, a command at the end of its range is refused, so a controller that "
            "saturates would get no control at all. Use `switch blend`."
        )
    if design.search.hold < _NARROW:
        notes.append("The usable range is narrow. `bpcc report` shows what takes the rest.")
        if (
            design.plant.precision == "float"
            and 1 - max(pair.decay for pair in design.constants.pairs) < _NEAR_ROUNDING
        ):
            notes.append("At this rate rounding takes a share: try `precision double`, or a slower `sample`.")
    return notes


def summary_text(design: Blueprint, paths: list[Path]) -> str:
    plant, search = design.plant, design.search
    limits = [["limit", "allowed", "safe set spans", "share"]]
    limits += [
        [use.name, span(use.low, use.high), span(use.reached_low, use.reached_high, 4), f"{use.share:.0%}"]
        for use in design.limit_use()
    ]
    facts = [
        *_usable_rows(design),
        ["full input", step_text(design)],
        *([["start", start]] if (start := start_text(plant)) else []),
        ["timing", timing_text(plant)],
        ["fallback", fallback_text(design)],
        ["on an alarm", failsafe_text(plant)],
        ["hand-back", hand_back_text(design)],
        ["dead sensor", f"that the limits hold is {lost_sensor_text(design)}"],
        ["error radius", f"{design.error_radius:.3g}"],
        [
            "search",
            f"{search.solves} solve{'s' * (search.solves != 1)}, "
            + ("from the previous design" if search.warm else "from cold"),
        ],
        *([["set", f"{name} = {value}, in place of its declaration"] for name, value in plant.overrides]),
        ["files", _paths_text(paths)],
    ]
    title = f"{design.name}: built and verified ({plant.precision}, a sample every {duration(plant.period)})"
    if search.hold < _POOR:
        title = f"{design.name}: leaves only {reached_text(search.hold)} of the range usable.\n{title}"
    return "\n".join([title, table(limits), "", table(facts), *advice(design)])


def _figures(design: Blueprint) -> dict[str, str]:
    return {
        "usable steady range": f"{design.search.hold:.1%}",
        "usable sine": f"{design.search.swing:.1%}",
        **{f"span of {use.name}": span(use.reached_low, use.reached_high, 4) for use in design.limit_use()},
        "error radius": f"{design.error_radius:.3g}",
        "hand-back": hand_back_text(design),
        **{f"margin of {o.name}": margin_text(o.margin) for o in design.obligations if o.margin is not None},
    }


def changes_text(before: Blueprint, after: Blueprint) -> str:
    old, new = _figures(before), _figures(after)
    rows = [
        [name, old.get(name, "none"), "->", new.get(name, "none")]
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    return f"{after.name}: rebuilt and verified\n" + (
        table(rows) if rows else "  Range and margins are unchanged."
    )
