"""Is a build current? Decided from what went into it, never by solving again.

So a build that began from an earlier design is as current as a cold one.
"""

from collections.abc import Mapping
from pathlib import Path

from bpcc.checker.certificate import document
from bpcc.errors import VerificationError
from bpcc.version import READING, __version__


def staleness(certificate: Path, spec_file: str, text: str, overrides: Mapping[str, str]) -> str | None:
    """Why the build of this certificate is not what the spec would give, or None if it is."""
    if not certificate.exists():
        return f"{certificate} does not exist"
    try:
        content = document.parse(document.read_built_file(certificate), certificate.name)
        spec = content["spec"]
        if spec["lines"] != text.split("\n") or spec["file"] != spec_file:
            return "the spec has changed"
        if dict(spec["overrides"]) != dict(overrides):
            return "it was built with other --set options"
        built_by = content["format"], content["bpcc"], spec.get("reading"), content["templates"]
        if built_by != (document.FORMAT, __version__, READING, document.templates_digest()):
            return "it was built by another version of bpcc"
        for extension in (".h", ".c"):
            path = certificate.with_name(certificate.name.removesuffix(document.SUFFIX) + extension)
            if document.text_digest(document.read_built_file(path)) != content["files"][path.name]:
                return f"{path} was changed after it was built"
    except VerificationError as error:
        return str(error)
    except (KeyError, TypeError, ValueError):
        return f"{certificate} is damaged"
    return None
