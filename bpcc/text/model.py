"""The model as bpcc understood it."""

from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.model.directions import checked_directions
from bpcc.model.numeric import PlantMatrices, matrices_at, nominal_poles
from bpcc.model.plant import Input, Limit, Plant, Quantity
from bpcc.model.start_ranges import start_ranges
from bpcc.text.table import duration, span, table, value_text

_AT_REST = 0.01  # of the terms that make up a rate


def _range_facts(item: Quantity | Limit) -> dict[str, Any]:
    return {"name": item.name} | {
        side: None if (end := getattr(item, side)) is None else float(end) for side in ("low", "high")
    }


def model_facts(plant: Plant) -> dict[str, Any]:
    return {
        "name": plant.name,
        "order": plant.order,
        "period": float(plant.period),
        "directions": len(checked_directions(plant).readers),
        "poles": [[pole.real + 0.0, pole.imag + 0.0] for pole in nominal_poles(plant).tolist()],
        "delay": plant.delay,
        "precision": plant.precision,
        "states": list(plant.realisation.states),
        "params": [_range_facts(parameter) for parameter in plant.parameters],
        "input": _range_facts(plant.input),
        "disturbances": [
            _range_facts(d) | {"slew": None if d.slew is None else float(d.slew)} for d in plant.disturbances
        ],
        "noise": float(plant.noise),
        "start": [
            {"name": state, "low": float(low), "high": float(high)}
            for state, (low, high) in start_ranges(plant).items()
        ],
        "held": [
            {"name": u.name, "low": float(u.held[0]), "high": float(u.held[1])}
            for u in plant.inputs
            if plant.delay
        ],
        "limits": [_range_facts(limit) for limit in plant.limits],
    }


def pole_text(pole: complex) -> str:
    return f"{pole.real + 0.0:.4g} ± {abs(pole.imag):.4g}j" if pole.imag else f"{pole.real + 0.0:.4g}"


def _linear_text(row: Array, names: list[str]) -> str:
    terms = [
        f"{'-' if value < 0 else '+'} {abs(value):.6g} {name}".rstrip()
        for value, name in zip(row, names, strict=True)
        if value
    ]
    text = " ".join(term.replace(" 1 ", " ") for term in terms) or "+ 0"
    return text[2:] if text[0] == "+" else "-" + text[2:]


def held_text(actuator: Input) -> str:
    source = "" if actuator.hold_is_stated else ", steady at the start"
    return f"{value_text(*actuator.held)}{source}, until the first command lands"


def _start_motion(plant: Plant, matrices: PlantMatrices) -> list[str]:
    """Says so where no input keeps the middle of the start set still."""
    n, loads = plant.order, [*(float(d.middle) for d in plant.disturbances), 1.0]
    terms = np.delete(matrices.dynamics, n, axis=1) * np.append(matrices.start[:, -1], loads)
    push, drift = matrices.dynamics[:, n : n + 1], terms.sum(axis=1)
    steadiest = np.linalg.lstsq(push, -drift)[0].clip(float(plant.input.low), float(plant.input.high))
    rates = drift + push @ steadiest
    moving = [
        f"{state} by {rate:.3g}"
        for state, rate, size in zip(plant.realisation.states, rates, abs(terms).sum(axis=1), strict=True)
        if abs(rate) > _AT_REST * size > 0
    ]
    return [f"  The start is not at rest: in a second, it would move {', '.join(moving)}."] * bool(moving)


def ranges_text(plant: Plant) -> str:
    rows = [["param", p.name, span(p.low, p.high)] for p in plant.parameters]
    rows.append(["input", plant.input.name, span(plant.input.low, plant.input.high)])
    for d in plant.disturbances:
        rows.append(
            [
                "disturbance",
                d.name,
                span(d.low, d.high) + (f", slew {float(d.slew):g}/s" if d.slew is not None else ""),
            ]
        )
    rows.append(["measure", plant.measured, f"± {float(plant.noise):g}"])
    rows += [["limit", limit.name, span(limit.low, limit.high)] for limit in plant.limits]
    for state, (low, high) in start_ranges(plant).items():
        rows.append(["start", state, value_text(low, high)])
    rows += [["start", actuator.name, held_text(actuator)] for actuator in plant.inputs if plant.delay]
    return table(rows)


def model_text(plant: Plant) -> str:
    matrices, states = matrices_at(plant, plant.realisation, {}), list(plant.realisation.states)
    names = [*states, plant.input.name, *(d.name for d in plant.disturbances), ""]
    directions = len(checked_directions(plant).readers)
    delay = f", applied {plant.delay} later" if plant.delay else ""
    equations = [
        [f"d/dt {state}", "= " + _linear_text(row, names)]
        for state, row in zip(states, matrices.dynamics, strict=True)
    ]
    equations.append(["measured", "= " + _linear_text(matrices.measurement[0], names)])
    return "\n".join([
        f"{plant.name}: order {plant.order}, {directions} uncertain direction{'s' * (directions != 1)}, "
        f"a sample every {duration(plant.period)}{delay}, in {plant.precision}",
        ranges_text(plant),
        "With each param at the middle of its range:",
        table(equations),
        "  poles: " + ", ".join(pole_text(pole) for pole in nominal_poles(plant) if pole.imag >= 0),
        *_start_motion(plant, matrices),
    ])  # fmt: skip
