"""The model as bpcc understood it."""

from fractions import Fraction
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.building.text.ranges import failsafe_value, ranges_text
from bpcc.model.analysis.numeric import PlantMatrices, calm_loads, input_ends, matrices_at, nominal_poles
from bpcc.model.analysis.start_ranges import start_ranges
from bpcc.model.plant import Plant
from bpcc.model.signals import Input, Limit, Parameter, Quantity
from bpcc.model.timing import Timing
from bpcc.model.uncertainty.directions import checked_directions
from bpcc.plain_text import duration, span, table

_AT_REST = 0.01  # of the terms that make up a rate


def _range_facts(item: Quantity | Limit) -> dict[str, Any]:
    return {"name": item.name} | {
        side: None if (end := getattr(item, side)) is None else float(end) for side in ("low", "high")
    }


def _slew_facts(param: Parameter) -> dict[str, Any]:
    return {"varies": True, "slew": None if param.slew is None else float(param.slew)} if param.varies else {}


def _input_facts(u: Input) -> dict[str, Any]:
    return {"slew": float(u.slew)} if u.slew else {"levels": list(map(float, u.levels))} if u.levels else {}


def _operating_point(plant: Plant) -> dict[str, float]:
    names = (*plant.realisation.states, *(u.name for u in plant.inputs))
    return dict(zip(names, plant.region.point.tolist(), strict=True)) if plant.region else {}


def region_ranges(plant: Plant) -> dict[str, tuple[Fraction, Fraction]]:
    region, names = plant.region, plant.realisation.states
    return {names[i]: (Fraction(region.low[i]), Fraction(region.high[i])) for i in plant.confined if region}


def _enclosure_text(plant: Plant) -> list[str]:
    if not plant.terms:
        return []
    point = ", ".join(f"{name} = {value:g}" for name, value in _operating_point(plant).items())
    region = ", ".join(f"{name} in {span(*ends)}" for name, ends in region_ranges(plant).items())
    rows = [
        [f"line {t.line}", t.text, span(t.low, t.high, 3), f"± {float(t.high - t.low) / 2:.2g}"]
        for t in plant.terms
    ]
    return [f"Operating point: {point}", f"Nonlinear terms{', for ' * bool(region)}{region}:", table(rows)]


def _poles(plant: Plant) -> list[list[float | None]]:
    """In continuous time. A discrete pole at z = 0 has no finite equal, and its real part is None."""
    poles = nominal_poles(plant)
    if plant.is_discrete:
        with np.errstate(divide="ignore", invalid="ignore"):
            poles = np.log(shifted_poles(plant)) / float(plant.period)
    return [[p.real + 0.0, p.imag + 0.0] if np.isfinite(p) else [None, 0.0] for p in poles.tolist()]


def shifted_poles(plant: Plant) -> Array:
    """Of a discrete plant, in z."""
    return np.round(1 + float(plant.period) * nominal_poles(plant), 14)


def model_facts(plant: Plant) -> dict[str, Any]:
    facts = {
        "name": plant.name,
        "order": plant.order,
        "period": float(plant.period),
        "directions": len(checked_directions(plant).readers),
        "poles": _poles(plant),
        "discrete": plant.is_discrete,
        "dead_time": [float(plant.timing.least), float(plant.timing.most)],
        "jitter": float(plant.timing.jitter),
        "precision": plant.precision,
        "states": list(plant.realisation.states),
        "params": [_range_facts(p) | _slew_facts(p) for p in plant.parameters],
        "inputs": [_range_facts(u) | _input_facts(u) for u in plant.inputs],
        "disturbances": [
            _range_facts(d) | {"slew": None if d.slew is None else float(d.slew)} for d in plant.disturbances
        ],
        "sensors": [
            {"name": sensor.name, "noise": float(sensor.noise)}
            | ({"dropout": sensor.dropout} if sensor.dropout else {})
            for sensor in plant.sensors
        ],
        "start": [_range_facts(Quantity(state, *ends, 0)) for state, ends in start_ranges(plant).items()],
        "held": [_range_facts(Quantity(u.name, *u.held, 0)) for u in plant.held_inputs],
        "failsafe": {u.name: failsafe_value(u) for u in plant.inputs if u.failsafe is not None},
        "limits": [_range_facts(limit) for limit in plant.limits],
    }
    if plant.terms:
        facts["operating_point"] = _operating_point(plant)
        facts["region"] = [
            _range_facts(Quantity(name, *ends, 0)) for name, ends in region_ranges(plant).items()
        ]
        facts["terms"] = [
            _range_facts(Quantity(t.text, t.low, t.high, 0)) | {"line": t.line} for t in plant.terms
        ]
    return facts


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


def dead_time_text(timing: Timing) -> str:
    return " to ".join(duration(end) if end else "0" for end in dict.fromkeys((timing.least, timing.most)))


def _start_motion(plant: Plant, matrices: PlantMatrices) -> list[str]:
    """Says so where no input keeps the middle of the start set still."""
    xi = plant.columns
    terms, push = matrices.dynamics * xi.join(state=matrices.start[:, -1]), matrices.dynamics[:, xi.input]
    terms[:, xi.span("load", "one")] = matrices.dynamics[:, xi.span("load", "one")] * calm_loads(plant)
    drift = terms.sum(axis=1)
    rates = drift + push @ np.linalg.lstsq(push, -drift)[0].clip(*input_ends(plant))
    moving = [
        f"{state} by {rate:.3g}"
        for state, rate, size in zip(plant.realisation.states, rates, abs(terms).sum(axis=1), strict=True)
        if abs(rate) > _AT_REST * size > 0
    ]
    return [f"  The start is not at rest: in a second, it would move {', '.join(moving)}."] * bool(moving)


def model_text(plant: Plant) -> str:
    matrices, states = matrices_at(plant, plant.realisation, {}), list(plant.realisation.states)
    names = [*states, *(quantity.name for quantity in (*plant.inputs, *plant.disturbances)), ""]
    directions = len(checked_directions(plant).readers)
    timing = plant.timing
    delay = f", up to {duration(timing.jitter)} late" * bool(timing.jitter)
    delay += f", applied {plant.delay if timing.is_counted else dead_time_text(timing)} later" * bool(
        timing.most
    )
    rows, left, poles = matrices.dynamics, "d/dt {}", nominal_poles(plant)
    if plant.is_discrete:
        rows, left, poles = np.eye(*rows.shape) + float(plant.period) * rows, "{}[k+1]", shifted_poles(plant)
    equations = [
        [left.format(state), "= " + _linear_text(row, names)] for state, row in zip(states, rows, strict=True)
    ]
    labels = (
        ["measured"] if len(plant.sensors) == 1 else [f"y[{index}]" for index in range(len(plant.sensors))]
    )
    equations += [
        [y, "= " + _linear_text(row, names)] for y, row in zip(labels, matrices.measurement, strict=True)
    ]
    return "\n".join([
        f"{plant.name}: order {plant.order}, {directions} uncertain direction{'s' * (directions != 1)}, "
        f"a sample every {duration(plant.period)}{delay}, in {plant.precision}",
        ranges_text(plant),
        *_enclosure_text(plant),
        f"With each param{' and each term' * bool(plant.terms)} at the middle of its range:",
        table(equations),
        f"  poles{' in z' * plant.is_discrete}: " + ", ".join(pole_text(p) for p in poles if p.imag >= 0),
        *_start_motion(plant, matrices),
    ])  # fmt: skip
