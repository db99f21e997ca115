"""The copies of a filter that its Arduino library holds, which are the ones that ship."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from bpcc.building.sketches import sketch_faults
from bpcc.checker.certificate.document import SUFFIX, read_built_file
from bpcc.errors import VerificationError

if TYPE_CHECKING:
    from bpcc.model.plant import Plant


def library_in(folder: Path, name: str) -> Path:
    return folder / "arduino" / name


def sources_of(folder: Path) -> Path:
    """Where the build is: in `src`, if the folder is an Arduino library."""
    is_library = (folder / "library.properties").is_file() and not any(folder.glob("*" + SUFFIX))
    return folder / "src" if is_library else folder


def copy_faults(folder: Path, plant: Plant) -> list[str]:
    """A file in a sketch's folder hides the library's own, so every file of the same name counts."""
    name = plant.name
    is_inside = folder.resolve().name == "src" and (folder / ".." / "library.properties").is_file()
    library = folder.resolve().parent if is_inside else library_in(folder, name)
    if not library.is_dir():
        return []
    faults = [
        f"{library / 'src' / filename} is missing"
        for filename in (f"{name}.h", f"{name}.c")
        if not (library / "src" / filename).is_file()
    ]
    for ending in (".h", ".c", SUFFIX, "_self_test.h", "_self_test.c"):
        original = folder / (name + ending)
        # rglob does not follow a link to a folder, and `src` may be one.
        for copy in sorted({*library.rglob(original.name), *(library / "src").glob(original.name)}):
            try:
                if original.exists() and read_built_file(copy) != read_built_file(original):
                    faults.append(f"{copy} differs from {original}")
            except VerificationError as error:
                faults.append(str(error))
    return faults + sketch_faults(library, plant)
