"""What the templates are filled with."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from bpcc.design.blueprint import Blueprint, Built
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.firmware.claims import failsafe_text, hand_back_text, lost_sensor_text, start_text, timing_text
from bpcc.model.signals import Input
from bpcc.resources import NO_INLINING, arithmetic_guards
from bpcc.step.c_names import index_macros, places, timing_macros
from bpcc.step.c_text import literal
from bpcc.step.form.c_printer import FunctionText, declaration, named_real
from bpcc.step.form.nodes import Function, Named, Record
from bpcc.step.form.writing import declared_before
from bpcc.step.public import Public


def basic_context(design: Built) -> dict[str, Any]:
    """Names, sizes and constants, which the firmware's templates use too."""
    plant, precision = design.plant, design.plant.precision
    return {
        "design": design,
        "plant": plant,
        "name": plant.name,
        "NAME": plant.name.upper(),
        "real": f"{plant.name}_real",
        "precision": precision,
        "input_macros": index_macros(f"{plant.name.upper()}_INPUT", [u.name for u in plant.inputs]),
        "sensor_macros": index_macros(f"{plant.name.upper()}_SENSOR", [y.name for y in plant.sensors]),
        "sensor_places": places(plant, len(plant.sensors)),
        "input_places": places(plant, len(plant.inputs)),
        "literal": partial(literal, precision=precision),
        "ports": design.ports,
    }


def c_context(design: Built, program: Public, public: Sequence[Function]) -> dict[str, Any]:
    plant = design.plant
    needed = declared_before(public)
    named = [each for each in needed if isinstance(each, Named) and not each.is_macro]
    return basic_context(design) | {
        "has_walls": isinstance(design, WallBlueprint),
        "is_plain": isinstance(design, Blueprint) and design.constants.is_plain,
        "guard": arithmetic_guards(plant.precision)[-1] + NO_INLINING * isinstance(design, WallBlueprint),
        "state": program.layout.state,
        "sizes": sorted((each for each in named if isinstance(each.value, int)), key=lambda each: each.name),
        "constants": sorted(
            named_real(each, plant.precision) for each in named if not isinstance(each.value, int)
        ),
        "records": [each for each in needed if isinstance(each, Record) and each is not program.layout.state],
        "helpers": [each for each in needed if isinstance(each, Function) and each not in public],
        "public": public,
        "text_of": partial(FunctionText, precision=plant.precision),
        "declaration": declaration,
        "start_text": start_text(plant),
        "margins": design.margins,
        "timing_macros": timing_macros(plant),
        "failsafe_text": failsafe_text(plant),
        "timing_text": timing_text(plant),
        "holds": [_hold(actuator) for actuator in plant.held_inputs],
        "hand_back": hand_back_text(design),
        "lost_sensor": lost_sensor_text(design),
    }


def _hold(actuator: Input) -> str:
    low, high = (f"{float(end):.6g}" for end in actuator.held)
    value = f"at {low}" if low == high else f"within [{low}, {high}]"
    return f"{actuator.name} {value}" + ", as is steady there" * (not actuator.hold_is_stated)
