"""What a build achieved, and what was proved."""

import math
import os
from pathlib import Path

from bpcc.building.text import ellipsoids
from bpcc.building.text.obligations import margin_text
from bpcc.building.text.ranges import held_text
from bpcc.design.blueprint import Blueprint, Built
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.estimators.ranges.watch import watched_equations
from bpcc.firmware.claims import failsafe_text, hand_back_text, lost_sensor_text, start_text, timing_text
from bpcc.plain_text import duration, span, table
from bpcc.search.trial.step import STEP_SHARE, Step, slowest_step

_NARROW = 0.6
_POOR = 0.5
_UNNOTICED = 1.05
_PROMPT = 5  # samples of waking that need no mention


def reached_text(share: float) -> str:
    """Rounded down, so that it promises no more than was seen."""
    return f"{int(100 * share + 1e-9)}%"


def fallback_text(design: Built) -> str:
    if isinstance(design, Blueprint):
        return ellipsoids.fallback_text(design)
    if isinstance(design, WallBlueprint) and design.pair.walls.laws:
        return "moves a command only as far as it must, towards one that steers away from the limits"
    offs = zip(design.plant.inputs, design.ports.input_centre, strict=True)
    return "turns commands down, towards " + ", ".join(f"{u.name} = {off:.6g}" for u, off in offs)


def loose_sensor_texts(design: Built) -> list[str]:
    """Of a sensor that has come out of the machine, and goes on reading what it read at the start."""
    found = []
    probes = [sensor for sensor in design.plant.sensors if not sensor.is_known]
    for sensor, loose in zip(
        probes, design.drill.loose if isinstance(design, WallBlueprint) else (), strict=False
    ):
        time, way = (
            duration(float(f"{loose.seconds:.2g}")),
            f"{math.ceil(100 * loose.reached)}% of the way to a limit",
        )
        alarm = (
            f"the alarm comes within about {time}, at {way}"
            if loose.alarms
            else f"no alarm in {time}, by when the plant is {way}"
        )
        found.append(f"{sensor.name}, at full input: {alarm}" + ", which is PAST IT" * (loose.reached > 1))
    return found


def _paths_text(paths: list[Path]) -> str:
    folder = Path(os.path.commonpath(paths))
    return f"{folder}{os.sep}: " + ", ".join(
        dict.fromkeys(path.relative_to(folder).parts[0] for path in paths)
    )


def _usable_rows(design: Built) -> list[list[str]]:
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


def step_text(design: Built) -> str:
    if isinstance(design, WallBlueprint):
        if not ((drill := design.drill).bare or design.pair.walls.laws):
            return "is not slowed, since it can cross no limit"
        step = Step(drill.bare, drill.filtered, drill.arrives, crosses=False) if drill.bare else None
    else:
        assert isinstance(design, Blueprint)
        step = slowest_step(design)
    if step is None:
        return "not timed, since none gets far within the trial"
    bare, filtered = (duration(float(f"{time:.3g}")) for time in (step.bare, step.filtered))
    way = f"{STEP_SHARE:.0%} of the range"
    if step.slowing < _UNNOTICED:
        return f"is not slowed: {way} in {filtered}"
    over, crosses = "over " * (not step.arrives), ", which would cross a limit" * step.crosses
    return f"takes {over}{step.slowing:.1f} times as long: {way} in {over}{filtered}, not {bare}{crosses}"


def _known_signal_notes(design: Built) -> list[str]:
    plant, notes = design.plant, []
    followed = watched_equations(plant, has_states=True).followed if plant.known_signals else {}
    for sensor in (plant.sensors[index] for index in plant.known_signals if index not in followed):
        notes.append(
            f"The reading of {sensor.name} is only checked against its range. To gain by it, give "
            "what it reads a `slew`."
        )
    if isinstance(design, Blueprint) and plant.realisation.signals.free_symbols & plant.system.settings:
        notes.append(
            "No walls were found for this plant, so the filter keeps the tightest limits that can be set."
        )
    return notes


def advice(design: Built) -> list[str]:
    """What a user might not expect of this design."""
    notes = ellipsoids.notes(design) if isinstance(design, Blueprint) else []
    if isinstance(design, WallBlueprint) and design.search.waking is None:
        notes.append("The `start` reaches beyond the usable range. From there the filter steps in at first.")
    notes += _known_signal_notes(design)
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
    if (waking := design.search.waking) and waking > _PROMPT:
        notes.append(
            f"After init the filter may step in for about {duration(waking * design.plant.period)}, "
            "until the estimate is sure enough. A narrower `start` of what is not measured shortens that."
        )
    if design.search.hold < _NARROW:
        notes.append("The usable range is narrow. `bpcc report` shows what takes the rest.")
        if isinstance(design, Blueprint) and ellipsoids.is_near_rounding(design):
            notes.append("At this rate rounding takes a share: try `precision double`, or a slower `sample`.")
    return notes


def summary_text(design: Built, paths: list[Path]) -> str:
    plant, search = design.plant, design.search
    limits = [["limit", "allowed", "safe set spans", "share"]]
    limits += [
        [use.name, span(use.low, use.high), span(use.reached_low, use.reached_high, 4), f"{use.share:.0%}"]
        for use in design.limit_use()
    ]
    solves = f"{search.solves} solve{'s' * (search.solves != 1)}"
    facts = [
        *_usable_rows(design),
        ["full input", step_text(design)],
        *([["start", start]] if (start := start_text(plant)) else []),
        *(["" if index else "margins", text] for index, text in enumerate(design.margins)),
        ["timing", timing_text(plant)],
        ["fallback", fallback_text(design)],
        ["on an alarm", failsafe_text(plant)],
        ["hand-back", hand_back_text(design)],
        ["dead sensor", f"that the limits hold is {lost_sensor_text(design)}"],
        *(["" if index else "loose sensor", text] for index, text in enumerate(loose_sensor_texts(design))),
        ["error radius", f"{design.error_radius:.3g}"],
        *[["search", f"{solves}, from {'the previous design' if search.warm else 'cold'}"]]
        * isinstance(design, Blueprint),
        *([["set", f"{name} = {value}, in place of its declaration"] for name, value in plant.overrides]),
        ["files", _paths_text(paths)],
    ]
    title = f"{design.name}: built and verified ({plant.precision}, a sample every {duration(plant.period)})"
    if search.hold < _POOR:
        title = f"{design.name}: leaves only {reached_text(search.hold)} of the range usable.\n{title}"
    return "\n".join([title, table(limits), "", table(facts), *advice(design)])


def _figures(design: Built) -> dict[str, str]:
    return {
        "usable steady range": f"{design.search.hold:.1%}",
        "usable sine": f"{design.search.swing:.1%}",
        **{f"span of {use.name}": span(use.reached_low, use.reached_high, 4) for use in design.limit_use()},
        "error radius": f"{design.error_radius:.3g}",
        "hand-back": hand_back_text(design),
        **{f"margin of {o.name}": margin_text(o.margin) for o in design.obligations if o.margin is not None},
    }


def changes_text(before: Built, after: Built) -> str:
    old, new = _figures(before), _figures(after)
    rows = [
        [name, old.get(name, "none"), "->", new.get(name, "none")]
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    return f"{after.name}: rebuilt and verified\n" + (
        table(rows) if rows else "  Range and margins are unchanged."
    )
