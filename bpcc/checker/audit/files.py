"""The preprocessor lines of a build, which must be exactly the expected ones, and the C between them."""

import re
from typing import Any

from bpcc.checker.audit.words import require_known_words
from bpcc.model.plant import Plant
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.syntax import Line, code_lines, parse
from bpcc.resources import NO_INLINING, arithmetic_guards
from bpcc.step.c_names import index_macros, timing_macros
from bpcc.step.c_text import comment_text, literal
from bpcc.step.interface import Status


def declarations(plant: Plant, header: str, source: str) -> list[Any]:
    # The header of an earlier release has none of these.
    has_timing = plant.reading >= 3 or any(macro in header for macro in timing_macros(plant))
    timing = timing_macros(plant) if has_timing else {}
    name, macros, once = plant.name, _macros(plant, timing), f"{plant.name.upper()}_FILTER_H"
    opening = [f"#ifndef {once}", f"#define {once}", "#ifdef __cplusplus", 'extern "C" {', "#endif"]
    opening += [f"#define {macro} {value}" for macro, value in macros.items()]
    closing = ["#ifdef __cplusplus", "}", "#endif", "#endif"]
    in_header = _after(f"{name}.h", code_lines(f"{name}.h", header), opening)
    in_header = _after(f"{name}.h", in_header[::-1], closing[::-1])[::-1]
    insist(
        re.fullmatch(_interface(plant), " ".join(line.text for line in in_header)),
        f"{name}.h does not declare just bpcc's types and functions",
    )

    includes = [f'#include "{name}.h"', "#include <float.h>", "#include <math.h>"]
    in_source = _after(f"{name}.c", code_lines(f"{name}.c", source), includes)
    guards = [[line.text for line in code_lines("", text)] for text in arithmetic_guards(plant.precision)]
    written = [line.text for line in in_source]
    guard = next((each for each in guards[::-1] if written[: len(each)] == each), guards[-1])
    smaller = [line.text for line in code_lines("", NO_INLINING)]
    guard = guard + smaller * (written[len(guard) :][: len(smaller)] == smaller)
    files = {f"{name}.h": in_header, f"{name}.c": _after(f"{name}.c", in_source, guard)}

    insist(_limits_comment(plant) in header, f"{name}.h does not state the spec's limits")
    tree = parse(files, macros)
    require_known_words(files, plant, macros)
    return tree


def _after(filename: str, lines: list[Line], expected: list[str]) -> list[Line]:
    for index, text in enumerate(expected):
        if index == len(lines) or lines[index].text != text:
            place = f"{filename}:{lines[index].number}" if index < len(lines) else filename
            raise CodeError(f"{place}: this line must be `{text}`")
    return lines[len(expected) :]


def _macros(plant: Plant, timing: dict[str, str]) -> dict[str, str]:
    prefix = plant.name.upper()
    macros = {f"{prefix}_PERIOD_SECONDS": literal(float(plant.period), plant.precision)} | timing
    for kind, signals in () if plant.is_single_loop else (("SENSOR", plant.sensors), ("INPUT", plant.inputs)):
        names = index_macros(f"{prefix}_{kind}", [signal.name for signal in signals])
        macros |= {f"{prefix}_{kind}S": str(len(names))} | {name: str(at) for at, name in enumerate(names)}
    return macros | {f"{prefix}_{flag.name}": f"{flag.value}u" for flag in Status}


def _interface(plant: Plant) -> str:
    """A pattern. The header comes before the system's, whose macros could take over any other name in it."""
    name, real = plant.name, f"{plant.name}_real"
    state, inputs = f"{name}_state *s", f"[{name.upper()}_INPUTS]"
    if plant.is_single_loop:
        step = f"{real} {name}_step({state}, {real} y, {real} u_wanted);"
    else:
        arrays = f"const {real} y[{name.upper()}_SENSORS], const {real} u_wanted{inputs}, {real} u{inputs}"
        step = f"void {name}_step({state}, {arrays}); unsigned {name}_doubted(const {state});"
    accessors = f"unsigned {name}_status(const {state}); {real} {name}_bound(const {state});"
    return (
        re.escape(f"typedef {plant.precision} {real}; typedef struct {{")
        + rf"( ({real}|unsigned) [a-z][a-z_]*(\[\w+\])*;)+"
        + re.escape(f" }} {name}_state; void {name}_init({state}); {step} {accessors}")
    )


def _limits_comment(plant: Plant) -> str:
    lines = []
    for each in plant.limits + plant.inputs:
        low, high = ([] if end is None else [f"{float(end):.9g}"] for end in (each.low, each.high))
        lines.append(" *     " + " <= ".join([*low, comment_text(each.name), *high]) + "\n")
    return f":\n{''.join(lines)} *\n"
