"""Find a build in a folder, and say whether it is verified."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from bpcc.building.copies import copy_faults, library_in, sources_of
from bpcc.building.design import Design
from bpcc.checker.certificate import document
from bpcc.checker.certificate.verify import recheck
from bpcc.errors import InputError, VerificationError
from bpcc.proof.checks import Obligation

_REMEDY = "Do not ship it. Rebuild it from its spec, with `bpcc build --cold`."


@dataclass(frozen=True)
class Verdict:
    """`design.obligations` lists what was checked, the files included."""

    design: Design

    @property
    def failures(self) -> list[Obligation]:
        return [obligation for obligation in self.design.obligations if not obligation.holds]

    @property
    def holds(self) -> bool:
        return not self.failures

    def require(self) -> Design:
        if self.failures:
            reasons = "".join(f"\n  {failure.name}: {failure.statement}" for failure in self.failures)
            raise VerificationError(
                f"{self.design.name} is NOT verified. These do not hold:{reasons}\n{_REMEDY}"
            )
        return self.design


def verify_files(name: str, files: Mapping[str, str]) -> Verdict:
    return Verdict(Design.of(recheck(name, files)))


def certificate_names(folder: Path) -> list[str]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: give the folder that `bpcc build` wrote")
    folder = sources_of(folder)
    names = sorted(path.name.removesuffix(document.SUFFIX) for path in folder.glob("*" + document.SUFFIX))
    if not names:
        kind = VerificationError if any(folder.glob("*.[ch]")) else InputError
        nearby = sorted({str(path.parent) for path in folder.glob("*/*" + document.SUFFIX)})
        hint = f"; these do: {', '.join(nearby)}" if nearby else ""
        raise kind(f"{folder} holds no certificate (NAME{document.SUFFIX}){hint}")
    return names


def verify_folder(folder: Path, name: str, with_copies: bool = True) -> Verdict:
    folder, filenames = sources_of(folder), [name + ending for ending in (document.SUFFIX, ".h", ".c")]
    design = verify_files(name, {file: document.read_built_file(folder / file) for file in filenames}).design
    faults = copy_faults(folder, design.plant) if with_copies else []
    if with_copies and (faults or library_in(folder, name).is_dir()):
        statement = "; ".join(faults) or "the Arduino library holds the same files"
        design = replace(
            design, obligations=(*design.obligations, Obligation("copies", not faults, None, statement))
        )
    return Verdict(design)


def verify(folder: str | PathLike[str], name: str | None = None) -> Verdict:
    """Recheck a build. `name` chooses among several in one folder.

    Raises VerificationError if the certificate is too damaged to check.
    """
    names = certificate_names(Path(folder))
    if name is None and len(names) > 1:
        raise InputError(f"{folder} holds several builds ({', '.join(names)}): give a name")
    return verify_folder(Path(folder), name or names[0])


def load(folder: str | PathLike[str], name: str | None = None) -> Design:
    """The design of an earlier build, verified again. Needs no solver."""
    return verify(folder, name).require()
