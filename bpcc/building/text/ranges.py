"""The ranges that a spec states, as a table."""

from collections.abc import Sequence
from fractions import Fraction

from bpcc.model.analysis.start_ranges import start_ranges
from bpcc.model.passes.rests import readings_at_rest
from bpcc.model.plant import Plant
from bpcc.model.signals import Input, Parameter
from bpcc.plain_text import span, table, value_text


def failsafe_value(u: Input) -> float | str:
    return float(u.failsafe) if isinstance(u.failsafe, Fraction) else u.failsafe or "none"


def change_text(param: Parameter) -> str:
    return "varying" if param.slew is None else f"slew {float(param.slew):g}/s" if param.slew else "constant"


def held_text(actuator: Input) -> str:
    source = "" if actuator.hold_is_stated else ", steady at the start"
    return f"{value_text(*actuator.held)}{source}, until the first command lands"


def _values_text(u: Input) -> str:
    return (
        "{" + ", ".join(f"{float(level):.6g}" for level in u.levels) + "}"
        if u.levels
        else span(u.low, u.high)
    )


def ranges_text(plant: Plant, margins: Sequence[str] = ()) -> str:
    rows = [
        ["param", p.name, span(p.low, p.high) + f", {change_text(p)}" * p.varies] for p in plant.parameters
    ]
    rows += [
        ["input", u.name, _values_text(u) + (f", slew {float(u.slew):g}/s" if u.slew else "")]
        for u in plant.inputs
    ]
    for d in plant.disturbances:
        rows.append(
            [
                "disturbance",
                d.name,
                span(d.low, d.high) + (f", slew {float(d.slew):g}/s" if d.slew is not None else ""),
            ]
        )
    rows += [
        [
            "measure",
            sensor.name,
            f"± {float(sensor.noise):g}" + f", dropout {sensor.dropout}" * bool(sensor.dropout),
        ]
        for sensor in plant.sensors
    ]
    rows += [["limit", limit.name, span(limit.low, limit.high)] for limit in plant.limits]
    for state, (low, high) in start_ranges(plant).items():
        rows.append(
            [
                "start",
                state,
                value_text(low, high)
                + ", for want of one rest" * (state in plant.unnamed and not plant.has_rest),
            ]
        )
    rows += [["or at rest", name, span(*ends)] for name, ends in readings_at_rest(plant).items()]
    rows += [["start", "margin", text] for text in margins]
    rows += [["start", actuator.name, held_text(actuator)] for actuator in plant.held_inputs]
    for u in plant.inputs:
        value = failsafe_value(u)
        rows.append(["failsafe", u.name, value if isinstance(value, str) else f"{value:g}"])
    return table(rows)
