"""A design as the API hands it out: a blueprint that can write and run its C."""

from __future__ import annotations

from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bpcc.design.blueprint import Blueprint, Built
from bpcc.design.walls.blueprint import WallBlueprint

if TYPE_CHECKING:
    from bpcc.firmware.compiled import CompiledFilter


@dataclass(frozen=True, kw_only=True)
class Design(Built):
    @staticmethod
    def of(built: Built) -> Design:
        return (WallDesign if isinstance(built, WallBlueprint) else EllipsoidDesign)(
            **{each.name: getattr(built, each.name) for each in fields(built)}
        )

    def files(self) -> dict[str, str]:
        """The .c, the .h and the certificate, by file name."""
        # Imported here, so that verifying loads no template engine.
        from bpcc.checker.certificate.writer import design_files

        return design_files(self)

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write `files()` into the folder, all or none, and touch nothing else."""
        from bpcc.building.output import write_files

        return write_files(Path(folder), self.files())

    def c_filter(self) -> CompiledFilter:
        """A fresh instance of the real C. Needs a C compiler."""
        from bpcc.firmware.c_source import c_sources
        from bpcc.firmware.compiled import CompiledFilter

        files = c_sources(self)
        return CompiledFilter(self.plant, files[f"{self.name}.h"], files[f"{self.name}.c"])


@dataclass(frozen=True, kw_only=True)
class EllipsoidDesign(Design, Blueprint):
    pass


@dataclass(frozen=True, kw_only=True)
class WallDesign(Design, WallBlueprint):
    pass
