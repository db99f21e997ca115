"""What the C templates are filled with.

Old certificates carry old templates, so names only get added here, and each keeps its text.
"""

from functools import partial
from typing import Any

from bpcc.blueprint import Blueprint
from bpcc.emission.c_names import index_macros, places
from bpcc.emission.c_sums import Sums
from bpcc.emission.c_text import indexed, literal, weighted_sum
from bpcc.model.plant import Input
from bpcc.runtime.constants import BLEND_HALVINGS, MOST_EXACT_DIRECTIONS


def basic_context(design: Blueprint) -> dict[str, Any]:
    """Names, sizes and constants, which the firmware's templates use too."""
    plant, constants, precision = design.plant, design.constants, design.plant.precision
    suffix = "f" if precision == "float" else ""
    return {
        "design": design,
        "plant": plant,
        "name": plant.name,
        "NAME": plant.name.upper(),
        "real": f"{plant.name}_real",
        "precision": precision,
        "sqrt": f"sqrt{suffix}",
        "fabs": f"fabs{suffix}",
        "states": range(len(constants.weights)),
        "estimated": range(len(constants.filters.start)),
        "directions": range(design.directions),
        "inputs": range(len(plant.inputs)),
        "input_macros": index_macros(f"{plant.name.upper()}_INPUT", [u.name for u in plant.inputs]),
        "sensor_macros": index_macros(f"{plant.name.upper()}_SENSOR", [y.name for y in plant.sensors]),
        "sensor_places": places(plant, len(plant.sensors)),
        "input_places": places(plant, len(plant.inputs)),
        "blend_halvings": BLEND_HALVINGS,
        "literal": partial(literal, precision=precision),
        "sum": partial(weighted_sum, precision=precision),
        "indexed": indexed,
        **vars(constants),
    }


def c_context(design: Blueprint) -> dict[str, Any]:
    plant, sums, single = design.plant, Sums(design), design.plant.is_single_loop
    has_bias = len(design.constants.filters.start) > len(design.constants.weights)
    return {
        **basic_context(design),
        **sums.prediction(),
        **sums.transient(),
        **sums.bound(),
        **sums.fallback(),
        **_declarations(design, has_bias),
        "sensors": sums.sensors(),
        "parts": _parts(design),
        "has_bias": has_bias,
        "ESTIMATED": "ESTIMATED" if has_bias else "STATES",
        "LARGEST": "FLT_MAX" if plant.precision == "float" else "DBL_MAX",
        "zero": literal(0, plant.precision),
        "per_sensor": ("real {}" if single else "const real {}[SENSORS]").format,
        "per_input": ("real {}" if single else "const real {}[INPUTS]").format,
        "each_sensor": "" if single else f"[{plant.name.upper()}_SENSORS]",
        "latency": {0: "at once", 1: "one sample later"}.get(plant.delay, f"{plant.delay} samples later"),
        "holds": [_hold(actuator) for actuator in plant.held_inputs],
        "hand_back": _hand_back(design),
    }


def _parts(design: Blueprint) -> list[str]:
    """The templates that make up the .c, in order."""
    count, blends, single = design.directions, design.plant.switch.blend, design.plant.is_single_loop
    form = "single" if single else "arrays"
    needed = {
        "arithmetic": True,
        "declarations": True,
        "single/within_range": single,
        "sense": True,
        "arrays/take_reading": not single,
        "arrays/are_finite": not single,
        "dot": count > 0,
        "single/contradicts" if single else "arrays/contradicted": True,
        "next_transient": design.constants.transient is not None,
        "coast": True,
        "drive": True,
        "corner": 0 < count <= MOST_EXACT_DIRECTIONS,
        "worst_corner" if count <= MOST_EXACT_DIRECTIONS else "worst_products": count > 1,
        "bound_squared": True,
        f"{form}/fallback_input": True,
        "advance_fallback": True,
        "copy": True,
        "keep": True,
        f"{form}/clamp": blends or not single,
        "arrays/mix": blends and not single,
        "allowed_share": blends,
        "init": True,
        f"{form}/step": True,
        "accessors": True,
    }
    return [part for part, is_needed in needed.items() if is_needed]


def _declarations(design: Blueprint, has_bias: bool) -> dict[str, Any]:
    plant, c, number = design.plant, design.constants, partial(literal, precision=design.plant.precision)
    sizes = [f"STATES = {len(c.weights)}"]
    sizes += [f"ESTIMATED = {len(c.filters.start)}"] * has_bias
    sizes += [f"DIRECTIONS = {design.directions}"] * bool(design.directions)
    ends = {"input_low": c.ports.input_low, "input_high": c.ports.input_high}
    if plant.is_single_loop:
        named = {
            name: number(end[0]) for name, end in (ends | {"absurd_reading": c.ports.sensor_span}).items()
        }
    else:
        sizes += [f"SENSORS = {len(plant.sensors)}", f"INPUTS = {len(plant.inputs)}"]
        named = {f"{name}[INPUTS]": "{" + ", ".join(map(number, end)) + "}" for name, end in ends.items()}
    named |= {"engage_squared": number(c.switching.engage), "release_squared": number(c.switching.release)}
    return {"sizes": ", ".join(sizes), "named_constants": named}


def _hold(actuator: Input) -> str:
    low, high = (f"{float(end):.6g}" for end in actuator.held)
    value = f"at {low}" if low == high else f"within [{low}, {high}]"
    return f"{actuator.name} {value}" + ", as is steady there" * (not actuator.hold_is_stated)


def _hand_back(design: Blueprint) -> str | None:
    if design.witness.hand_back is None:
        return None
    pairs = zip(design.witness.hand_back.band, design.constants.ports.input_centre, strict=True)
    return " and ".join(f"{band:.3g} of {centre:.6g}" for band, centre in pairs)
