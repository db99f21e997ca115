"""Recheck a build from its files alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bpcc.blueprint import Blueprint
from bpcc.certificate import document
from bpcc.certificate.code_match import code_faults
from bpcc.certificate.codec import decode
from bpcc.certificate.layout import TooNewError, region_in, route_in, unpack
from bpcc.errors import BpccError, VerificationError
from bpcc.model.coordinates import realise
from bpcc.model.derive import derive
from bpcc.proof.checks import Obligation
from bpcc.proof.obligations import check
from bpcc.proof.shapes import require_well_formed
from bpcc.resources import c_templates
from bpcc.version import READING

_MALFORMED = (KeyError, TypeError, ValueError, IndexError, AttributeError)


def read_design(content: document.Document, filename: str) -> Blueprint:
    """The design that a certificate describes, with nothing proved yet."""
    try:
        spec = content["spec"]
        reading = 1 if content["format"] == 1 else decode(int, spec["reading"])
        if not 1 <= reading <= READING:
            raise TooNewError("a later reading of specs")
        plant = derive(
            "\n".join(spec["lines"]),
            spec["file"],
            dict(spec["overrides"]),
            reading,
            region := region_in(content),
            route_in(content),
        )
        if (region is None) != (plant.region is None) or (region and not region.fits):
            raise ValueError("its region is not that of its spec")
        constants, witness, search = unpack(content, plant)
        realisation = realise(plant, witness.directions.coordinates)
        if realisation is None:
            raise ValueError("the plant has no such coordinates")
        require_well_formed(plant, constants, witness)
        return Blueprint(plant, realisation, constants, witness, search, ())
    except TooNewError as error:
        raise VerificationError(
            f"{filename} uses {error}, which this bpcc cannot check: upgrade bpcc"
        ) from None
    except BpccError as error:
        raise VerificationError(f"{filename} holds a spec that cannot be read:\n{error}") from None
    except (ArithmeticError, *_MALFORMED) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise VerificationError(f"{filename} is damaged: {cause}") from None


def recheck(name: str, files: Mapping[str, str]) -> Blueprint:
    """The design, with each obligation as it was found, the files included."""
    filename = name + document.SUFFIX
    content = document.parse(files[filename], filename)
    design = read_design(content, filename)
    if design.name != name:
        raise VerificationError(f"{filename} is the certificate of {design.name}: restore the files' names")
    try:
        with np.errstate(all="ignore"):
            obligations = check(design.plant, design.realisation, design.constants, design.witness)
        faults = [
            f"{file} was changed after it was built"
            for file in (f"{name}.h", f"{name}.c")
            if content["files"][file] != document.text_digest(files[file])
        ] or code_faults(design, content["templates"], files)
    except (ArithmeticError, *_MALFORMED) as error:
        raise VerificationError(f"{name} is NOT verified: {error}") from None
    statement = "; ".join(faults) or "the .c and .h are the code that is proved"
    matches = Obligation("files", not faults, None, statement)
    # Templates that are not known never reach Jinja, not even by way of a design that failed.
    templates = None if faults or content["templates"] == c_templates() else content["templates"]
    return replace(design, obligations=(*obligations, matches), templates=templates)
