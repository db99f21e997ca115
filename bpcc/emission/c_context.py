"""What the C templates are filled with."""

from functools import partial
from typing import Any

from bpcc.blueprint import Blueprint
from bpcc.claims import failsafe_text, hand_back_text, lost_sensor_text, start_text, timing_text
from bpcc.emission.c_pairs import pair_text
from bpcc.emission.c_sums import Sums
from bpcc.model.plant import Input
from bpcc.resources import arithmetic_guards
from bpcc.runtime.blending import band_of, lean_scales, top_of
from bpcc.runtime.c_names import index_macros, places, timing_macros
from bpcc.runtime.c_text import indexed, literal, weighted_sum
from bpcc.runtime.centres import NO_CENTRE
from bpcc.runtime.constants import (
    BLEND_EASED,
    BLEND_LEAST_WEIGHT,
    BLEND_RETRY,
    BLEND_STRIDE,
    BLEND_TRIES,
    CLOSE_GAP,
    COMFORTABLE,
    MOST_EXACT_DIRECTIONS,
    RETREAT_LEVEL,
)
from bpcc.runtime.interface import failsafe_inputs, first_results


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
        "states": range(constants.order),
        "estimated": range(len(constants.filters.start)),
        "directions": range(design.directions),
        "inputs": range(len(plant.inputs)),
        "input_macros": index_macros(f"{plant.name.upper()}_INPUT", [u.name for u in plant.inputs]),
        "sensor_macros": index_macros(f"{plant.name.upper()}_SENSOR", [y.name for y in plant.sensors]),
        "sensor_places": places(plant, len(plant.sensors)),
        "input_places": places(plant, len(plant.inputs)),
        "literal": partial(literal, precision=precision),
        "sum": partial(weighted_sum, precision=precision),
        "indexed": indexed,
        **vars(constants),
    }


def c_context(design: Blueprint) -> dict[str, Any]:
    plant, constants, sums, single = design.plant, design.constants, Sums(design), design.plant.is_single_loop
    has_bias, failsafe = (
        len(constants.filters.start) > constants.order,
        failsafe_inputs(plant, constants.ports),
    )
    return {
        **basic_context(design),
        **sums.prediction(),
        **sums.transient(),
        **sums.spreads(),
        **sums.wake(),
        **_declarations(design, has_bias),
        "guard": arithmetic_guards(plant.precision)[-1],
        "sensors": sums.sensors(),
        "queue": sums.queue(),
        "slowed": ("u = {}(s, u);" if single else "{}(s, chosen);").format,
        "each_input": "" if single else f"[{plant.name.upper()}_INPUTS]",
        "start_text": start_text(plant),
        "timing_macros": timing_macros(plant),
        "pairs": [pair_text(design, sums, index) for index in range(len(constants.pairs))],
        "parts": _parts(design),
        "is_plain": constants.is_plain,
        "is_patient": constants.is_patient(plant.switch.blend),
        "is_wary": constants.is_wary(plant.switch.blend),
        "kept": constants.kept,
        "has_bias": has_bias,
        "varies": lambda affine: affine[:, :-1].any(),
        "failsafe": failsafe,
        "failsafe_text": failsafe_text(plant),
        "first_results": first_results(plant, constants),
        "blend": {
            "least_weight": BLEND_LEAST_WEIGHT,
            "eased": BLEND_EASED,
            "lean_scales": lean_scales(constants.ports),
            "tries": BLEND_TRIES,
            "retry": BLEND_RETRY,
            "stride": BLEND_STRIDE,
            "band": band_of(constants.switching),
            "top": top_of(constants.switching),
        },
        "comfortable": COMFORTABLE * constants.switching.release,
        "retreat_level": RETREAT_LEVEL,
        "close_gap": CLOSE_GAP,
        "no_centre": NO_CENTRE,
        "ESTIMATED": "ESTIMATED" if has_bias else "STATES",
        "KEPT": "STATES" if constants.is_plain else "KEPT",
        "LARGEST": "FLT_MAX" if plant.precision == "float" else "DBL_MAX",
        "zero": literal(0, plant.precision),
        "one": literal(1, plant.precision),
        "per_sensor": ("real {}" if single else "const real {}[SENSORS]").format,
        "per_input": ("real {}" if single else "const real {}[INPUTS]").format,
        "each_sensor": "" if single else f"[{plant.name.upper()}_SENSORS]",
        "timing_text": timing_text(plant),
        "holds": [_hold(actuator) for actuator in plant.held_inputs],
        "hand_back": hand_back_text(design),
        "lost_sensor": lost_sensor_text(design),
    }


def _parts(design: Blueprint) -> list[tuple[str, int]]:
    """The templates that make up the .c, in order, each with the pair that it is about."""
    c, count, blends = design.constants, design.directions, design.plant.switch.blend
    single, moves = design.plant.is_single_loop, c.kept.count("centre") > 0
    has_sides = any(len(pair.centres.walls) or pair.centres.rings for pair in c.pairs)
    shared = {
        "arithmetic": True,
        "declarations": True,
        "larger": 1 < count <= MOST_EXACT_DIRECTIONS or has_sides,
        "between": bool(moves or design.plant.kept_inputs or c.dropouts),
        "single/within_range": single,
        "sense": True,
        "arrays/take_reading": not single,
        "arrays/are_finite": not single,
        "dot": count > 0 or blends,
        "single/contradicts" if single else "arrays/contradicted": True,
        "next_transient": c.transient is not None,
        "coast": True,
        "drive": True,
        "copy": True,
        "keep": True,
        "timing/bridge": c.dropouts is not None,
        **{f"timing/{part}": c.lookahead is not None for part in ("foresee", "look_ahead", "enqueue")},
    }
    parts = [(part, 0) for part, is_needed in shared.items() if is_needed]
    for index, pair in enumerate(c.pairs):
        own = {
            "weighted_dot": count > 0,
            "corner": 0 < count <= MOST_EXACT_DIRECTIONS,
            "worst_corner" if count <= MOST_EXACT_DIRECTIONS else "worst_products": count > 1,
            "bound_squared": True,
            "turn": pair.turn is not None,
            "about_centre": not c.is_plain,
            "choose_centre": pair.centres.axes > 0,
            "gap_at": not c.is_plain,
            "place": not c.is_plain,
            "retreat": pair.centres.retreat is not None,
            "fallback_input": True,
            "advance_fallback": True,
        }
        parts += [(f"pair/{part}", index) for part, is_needed in own.items() if is_needed]
    last = {
        "kept_pair": len(c.pairs) > 1,
        "offset_of": not c.is_plain,
        "wake": c.wake is not None,
        "single/clamp" if single else "arrays/clamp": bool(blends or not single or c.slews),
        "timing/slew": c.slews is not None,
        "allowed_share": blends,
        "remember_test": blends,
        "lean": blends,
        "init": True,
        "single/step" if single else "arrays/step": True,
        "accessors": True,
    }
    return parts + [(part, 0) for part, is_needed in last.items() if is_needed]


def _declarations(design: Blueprint, has_bias: bool) -> dict[str, Any]:
    plant, c, number = design.plant, design.constants, partial(literal, precision=design.plant.precision)
    sizes = [f"STATES = {c.order}"]
    sizes += [f"ESTIMATED = {len(c.filters.start)}"] * has_bias
    sizes += [f"DIRECTIONS = {design.directions}"] * bool(design.directions)
    sizes += [f"PATIENCE = {c.switching.patience}"] * c.is_patient(plant.switch.blend)
    if c.lookahead:
        sizes += [f"QUEUE = {plant.timing.route.queued}", f"WINDOW = {len(c.lookahead.start)}"]
    ends = {"input_low": c.ports.input_low, "input_high": c.ports.input_high}
    if plant.is_single_loop:
        named = {
            name: number(end[0]) for name, end in (ends | {"absurd_reading": c.ports.sensor_span}).items()
        }
    else:
        sizes += [f"SENSORS = {len(plant.sensors)}", f"INPUTS = {len(plant.inputs)}"]
        named = {f"{name}[INPUTS]": "{" + ", ".join(map(number, end)) + "}" for name, end in ends.items()}
    named["engage_squared"] = number(c.switching.engage)
    if not plant.switch.blend:
        named["release_squared"] = number(c.switching.release)
    return {"sizes": ", ".join(sizes), "named_constants": named}


def _hold(actuator: Input) -> str:
    low, high = (f"{float(end):.6g}" for end in actuator.held)
    value = f"at {low}" if low == high else f"within [{low}, {high}]"
    return f"{actuator.name} {value}" + ", as is steady there" * (not actuator.hold_is_stated)
