"""Link C for a Cortex-M4F, and count what its functions execute under Unicorn."""

import io
import struct
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

from bpcc.balls import Array

COMPILER = "arm-none-eabi-gcc"
TARGET = ("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
OPTIMISE = ("-O2", "-fno-math-errno")

_MEMORY = 0x100000
_RETURN_ADDRESS = 0x100
_STACK_BYTES = 0x2000
_PAINT = b"\xa5"
SCRATCH = _MEMORY - 2 * _STACK_BYTES  # for what the caller owns
_ARRAYS = SCRATCH + _STACK_BYTES - 0x400  # for the arguments of one call


def compiler_version() -> str:
    return subprocess.check_output([COMPILER, "-dumpversion"], text=True).strip()


def link(
    files: Mapping[str, str], roots: Sequence[str], flags: Sequence[str] = (), target: Sequence[str] = TARGET
) -> bytes:
    """An image of the `roots` and all that they need, library code included."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in files.items():
            Path(scratch, name).write_text(text, "utf-8")
        command = [COMPILER, *target, *OPTIMISE, *flags, *(name for name in files if name.endswith(".c"))]
        command += ["-nostartfiles", f"-Wl,--gc-sections,--entry={roots[0]}"]
        command += [f"-Wl,--require-defined={root}" for root in roots]
        subprocess.run([*command, "-lm", "-o", "image.elf"], cwd=scratch, check=True)
        return Path(scratch, "image.elf").read_bytes()


@dataclass(frozen=True)
class Call:
    real: float
    integer: int
    instructions: int


class Machine:
    """An instruction that an IT block skips is counted too, since the core still fetches it."""

    def __init__(self, image: bytes) -> None:
        self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self._cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self._cpu.mem_map(0, _MEMORY)
        elf = ELFFile(io.BytesIO(image))
        segments = list(elf.iter_segments("PT_LOAD"))
        for segment in segments:
            self.write(segment["p_vaddr"], segment.data())
        self._symbols = {s.name: s.entry for s in elf.get_section_by_name(".symtab").iter_symbols()}
        self.flash_bytes: int = sum(segment["p_filesz"] for segment in segments)
        self.static_ram_bytes: int = sum(segment["p_memsz"] for segment in segments if segment["p_flags"] & 2)
        self.write(_MEMORY - _STACK_BYTES, _PAINT * _STACK_BYTES)
        self._block_lengths: dict[tuple[int, int], int] = {}
        self._executed = 0
        self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, self._count_block)

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def write(self, address: int, data: bytes) -> None:
        self._cpu.mem_write(address, data)

    def size_of(self, symbol: str) -> int:
        return self._symbols[symbol]["st_size"]

    @property
    def stack_bytes(self) -> int:
        """The deepest that any call so far has written."""
        depth = len(self.read(_MEMORY - _STACK_BYTES, _STACK_BYTES).lstrip(_PAINT))
        return depth + -depth % 4

    def call_with_arrays(self, function: str, *arrays: Array) -> tuple[Call, Array]:
        """Call function(SCRATCH, *arrays), and read the last array back."""
        for index, values in enumerate(arrays):
            self.write(_ARRAYS + 256 * index, np.asarray(values, "<f4").tobytes())
            self._cpu.reg_write(arm.UC_ARM_REG_R1 + index, _ARRAYS + 256 * index)
        call = self.call(function)
        return call, np.frombuffer(self.read(_ARRAYS + 256 * index, 4 * len(arrays[-1])), "<f4").astype(float)

    def call(self, function: str, *reals: float) -> Call:
        """Call function(SCRATCH, *reals)."""
        cpu, self._executed = self._cpu, 0
        cpu.reg_write(arm.UC_ARM_REG_SP, _MEMORY)
        cpu.reg_write(arm.UC_ARM_REG_LR, _RETURN_ADDRESS | 1)
        cpu.reg_write(arm.UC_ARM_REG_R0, SCRATCH)
        for index, value in enumerate(reals):
            cpu.reg_write(arm.UC_ARM_REG_S0 + index, int.from_bytes(struct.pack("<f", value), "little"))
        cpu.emu_start(self._symbols[function]["st_value"], _RETURN_ADDRESS)
        (real,) = struct.unpack("<f", cpu.reg_read(arm.UC_ARM_REG_S0).to_bytes(4, "little"))
        return Call(real, cpu.reg_read(arm.UC_ARM_REG_R0), self._executed)

    def _count_block(self, _cpu: Any, address: int, size: int, _data: Any) -> None:
        if (address, size) not in self._block_lengths:
            self._block_lengths[address, size] = _thumb_instructions(self.read(address, size))
        self._executed += self._block_lengths[address, size]


def _thumb_instructions(code: bytes) -> int:
    count = offset = 0
    while offset < len(code):
        is_wide = code[offset + 1] >= 0xE8
        offset += 4 if is_wide else 2
        count += 1
    return count
