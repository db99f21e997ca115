"""Recheck a build from its files alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bpcc.checker.audit.interface import audit
from bpcc.checker.audit.walls import audit_walls
from bpcc.checker.certificate import document
from bpcc.checker.certificate.known_flaws import known_causes
from bpcc.checker.certificate.layout import TooNewError, unpack
from bpcc.checker.certificate.migrations import reading_of, templates_of, upgraded
from bpcc.checker.certificate.stored_system import OtherSystemError, stored_system
from bpcc.checker.obligations import check, check_walls, check_watch
from bpcc.design.blueprint import Blueprint, Built, Shipped
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.errors import BpccError, VerificationError
from bpcc.model.front_end.read import read_system
from bpcc.proof.checks import Obligation
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.shapes import require_well_formed
from bpcc.version import READING

_MALFORMED = (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError)


def read_design(content: document.Document, filename: str) -> Built:
    """The design that a certificate describes, with nothing proved yet."""
    try:
        spec, reading = content["spec"], reading_of(content)
        if not 1 <= reading <= READING:
            raise TooNewError("a later reading of specs")
        stated = read_system("\n".join(spec["lines"]), spec["file"], dict(spec["overrides"]), reading)
        content = upgraded(content, stated)
        design = unpack(content, stored_system(content["system"], stated))
        if isinstance(design, Blueprint):
            require_well_formed(design.plant, design.constants, design.witness)
        return design
    except OtherSystemError as error:
        raise VerificationError(
            f"{filename} stores a system that its spec does not give: they differ in `{error}`. "
            "Do not ship it. Rebuild it from its spec."
        ) from None
    except TooNewError as error:
        raise VerificationError(
            f"{filename} uses {error}, which this bpcc cannot check: upgrade bpcc"
        ) from None
    except BpccError as error:
        raise VerificationError(f"{filename} holds a spec that cannot be read:\n{error}") from None
    except (ArithmeticError, *_MALFORMED) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise VerificationError(f"{filename} is damaged: {cause}") from None


def _obligations(design: Built, header: str, source: str) -> list[Obligation]:
    """Raises CodeError unless the C is the program of the proof."""
    if isinstance(design, WallBlueprint):
        audit_walls(design.plant, design.pair, header, source)
        return check_walls(design.equations, design.pair)
    assert isinstance(design, Blueprint)
    counts = audit(design.plant, design.constants, header, source, design.watch)
    with np.errstate(all="ignore"):
        found = check(design.plant, design.realisation, design.constants, design.witness, counts)
    return found + ([check_watch(design.plant, design.watch)] if design.watch else [])


def recheck(name: str, files: Mapping[str, str]) -> Built:
    """The design, with each obligation as it was found, the files included."""
    filename = name + document.SUFFIX
    content = document.parse(files[filename], filename)
    design = read_design(content, filename)
    if design.name != name:
        raise VerificationError(f"{filename} is the certificate of {design.name}: restore the files' names")
    sources = {file: files[file] for file in (f"{name}.h", f"{name}.c")}
    try:
        for file, text in sources.items():
            insist(
                content["files"][file] == document.text_digest(text), f"{file} was changed after it was built"
            )
        obligations = _obligations(design, *sources.values())
        shipped = Shipped(sources, templates_of(content))
    except CodeError as error:
        # The other obligations take their counts from the C, so they cannot be stated.
        fault = ": ".join(["the C is refused", *getattr(error, "__notes__", ()), str(error)])
        return replace(design, obligations=(Obligation("files", False, None, fault),))
    except (ArithmeticError, *_MALFORMED) as error:
        if not (causes := known_causes(design.plant)):
            raise VerificationError(f"{name} is NOT verified: {error}") from None
        return replace(design, obligations=tuple(causes))
    if not all(each.holds for each in obligations):
        obligations = known_causes(design.plant) + obligations
    code = Obligation("files", True, None, "on every path, the .c and .h compute what is proved")
    return replace(design, obligations=(*obligations, code), shipped=shipped)
