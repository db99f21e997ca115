"""What a filter of any kind costs on three processors, from the calls of a simulated run."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from elftools.elf.elffile import ELFFile

import bpcc
from bpcc.balls import Array
from bpcc.firmware.c_source import c_sources
from tests.support.cortex_m4 import TARGET, Machine, link
from tests.support.filter_cost import Cost

CORTEX_M0 = ("-mcpu=cortex-m0plus", "-mthumb", "-mfloat-abi=soft")
_AVR = ("avr-gcc", "-mmcu=atmega328p", "-Os", "-std=c99", "-Wall", "-Wextra", "-Werror")
_AVR_ARGUMENTS = 800  # which fit in flash beside the filter


@dataclass(frozen=True)
class AvrCost:
    cycles: int
    flash: int
    ram: int  # with the stack


def calls(design: bpcc.Design) -> Array:
    """A row of readings and commands for each step of a hostile run, and then of wild and lost readings."""
    run = bpcc.simulate(design, "hostile", params="corner")
    rows = np.hstack([run.readings, run.commands])
    faulty = np.repeat(rows[-1:], 4, axis=0)
    faulty[:, 0] = [2 * faulty[0, 0] + 1, -faulty[0, 0], np.inf, np.nan]
    return np.vstack([rows, faulty])


def _sources(design: bpcc.Design) -> dict[str, str]:
    name = design.name
    call = "*u = {}_step(s, *y, *wanted);" if design.plant.is_single_loop else "{}_step(s, y, wanted, u);"
    uniform = f"""#include "{name}.h"
        {name}_state one_state;
        void any_init(void *s) {{ {name}_init(s); }}
        void any_step(void *s, const float *y, const float *wanted, float *u) {{ {call.format(name)} }}\n"""
    return c_sources(design) | {"any-filter.c": uniform}


def cortex_cost(design: bpcc.Design, rows: Array, target: tuple[str, ...] = TARGET) -> Cost:
    machine = Machine(link(_sources(design), ["any_step", "any_init", "one_state"], target=target))
    machine.call("any_init")
    split = (np.split(row, [len(design.plant.sensors)]) for row in rows)
    counts = [machine.call_with_arrays("any_step", y, wanted, wanted)[0].instructions for y, wanted in split]
    return Cost.of(counts, machine, machine.size_of("one_state"))


def avr_cost(design: bpcc.Design, rows: Array) -> AvrCost:
    """On an ATmega328P under simavr. Flash and RAM include the small program that makes the calls."""
    rows = rows[: _AVR_ARGUMENTS // rows.shape[1]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    table = ",\n".join("{" + ", ".join(f"{value:.9e}f" for value in row) + "}" for row in rows)
    sizes = [f"-DSENSORS={len(design.plant.sensors)}", f"-DINPUTS={len(design.plant.inputs)}"]
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in (_sources(design) | {"calls.inc": table}).items():
            Path(scratch, name).write_text(text, "utf-8")
        sources = [*Path(scratch).glob("*.c"), Path(__file__).with_name("avr_cost.c")]
        image = Path(scratch, "image.elf")
        subprocess.run([*_AVR, *sizes, f"-I{scratch}", *sources, "-lm", "-o", image], check=True)
        command = ["simavr", "-m", "atmega328p", "-f", "16000000", str(image)]
        said = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=120)
        with image.open("rb") as stream:
            size = {section.name: section["sh_size"] for section in ELFFile(stream).iter_sections()}
    ((cycles, stack),) = re.findall(r"cost (\d+) (\d+)", said)
    flash = size[".text"] + size[".data"] - 4 * rows.size
    return AvrCost(int(cycles), flash, size[".data"] + size[".bss"] + int(stack))
