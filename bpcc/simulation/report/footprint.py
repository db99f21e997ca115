"""How much memory the C takes."""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bpcc.building.design import Design

_CORTEX_M4 = ("arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
_OPTIONS = ("-std=c99", "-Os", "-fno-math-errno", "-fno-asynchronous-unwind-tables", "-c")
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Footprint:
    """Of the object file alone, so without any floating-point routines from the C library."""

    target: str
    code_bytes: int
    stack_bytes: int | None


def state_bytes(design: Design) -> int:
    """sizeof(NAME_state) on a 32-bit target, where the flags are padded to the size of a real."""
    layout = design.program().layout
    real = 4 if design.plant.precision == "float" else 8
    whole = sum(layout.starts[name].size for name in layout.counts)
    return real * (sum(start.size for start in layout.starts.values()) - whole + -(-4 * whole // real))


def _measure(design: Design, target: str, compiler: list[str], size_tool: str) -> Footprint | None:
    if not (shutil.which(compiler[0]) and shutil.which(size_tool)):
        return None
    with tempfile.TemporaryDirectory() as scratch:

        def run(*command: str) -> str:
            return subprocess.run(
                command, cwd=scratch, capture_output=True, text=True, check=True, timeout=_PATIENCE_SECONDS
            ).stdout

        design.write(scratch)
        try:
            run(*compiler, *_OPTIONS, f"{design.name}.c", "-o", "filter.o")
            code, data = run(size_tool, "filter.o").splitlines()[1].split()[:2]
            # Nothing recurses, so all the frames together bound the stack.
            usage = [line for path in Path(scratch).glob("*.su") for line in path.read_text().splitlines()]
            frames = [int(line.split("\t")[1]) for line in usage]
            return Footprint(target, int(code) + int(data), sum(frames) if frames else None)
        except (OSError, subprocess.SubprocessError, IndexError, ValueError):
            return None


def footprints(design: Design, host_compiler: list[str] | None) -> list[Footprint]:
    """For each compiler that is at hand. A host's red zone hides stack use, so that is left out."""
    found = [_measure(design, "Cortex-M4F", [*_CORTEX_M4, "-fstack-usage"], "arm-none-eabi-size")]
    if host_compiler:
        found.append(_measure(design, "the computer that wrote this page", host_compiler, "size"))
    return [footprint for footprint in found if footprint]
