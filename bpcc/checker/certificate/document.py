"""The certificate as JSON. This module imports nothing heavy, so an unchanged build is quick."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bpcc.errors import VerificationError
from bpcc.resources import arithmetic_guards, c_origins

FORMAT = 3
SUFFIX = ".cert.json"
_LARGEST_FILE = 20_000_000

Document = dict[str, Any]


def text_digest(text: str) -> str:
    """Line ends do not count, since version control may change them."""
    return hashlib.sha256(text.replace("\r\n", "\n").encode("utf-8", "backslashreplace")).hexdigest()


def content_digest(content: Mapping[str, Any]) -> str:
    return text_digest(
        json.dumps({key: value for key, value in content.items() if key != "digest"}, sort_keys=True)
    )


def templates_digest() -> str:
    """Tells `bpcc build` that older C is out of date. The proof does not rest on it."""
    guards = {precision: arithmetic_guards(precision)[-1] for precision in ("float", "double")}
    return content_digest(c_origins() | guards)


def _layout(value: Any, indent: str, is_text: bool = False) -> str:
    """One line for each row of numbers, expression or line of text, so that a diff can be read."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        entries = (
            f"{inner}{json.dumps(k)}: {_layout(part, inner, k == 'lines')}" for k, part in value.items()
        )
        return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
    if isinstance(value, list) and value and (is_text or isinstance(value[0], list | dict)):
        return "[\n" + ",\n".join(inner + _layout(part, inner) for part in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def dump(content: Document) -> str:
    """The digest only catches damage. The proof does not rest on it."""
    return _layout({**content, "digest": content_digest(content)}, "") + "\n"


def parse(text: str, filename: str) -> Document:
    try:
        document = json.loads(text)
        digest = content_digest(document) if isinstance(document, dict) else None
    except (ValueError, RecursionError) as error:
        raise VerificationError(f"{filename} is damaged: it is not valid JSON ({error})") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int:
        raise VerificationError(f"{filename} is not a bpcc certificate: it has no format version")
    if not 1 <= version <= FORMAT:
        raise VerificationError(
            f"{filename} has format {version}, and this bpcc reads up to format {FORMAT}: upgrade bpcc"
        )
    if document.get("digest") != digest:
        raise VerificationError(f"{filename} was changed after it was built: its digest does not match")
    return document


def read_built_file(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise VerificationError(f"{path} is too large to be bpcc's output")
        return path.read_bytes().decode("utf-8").replace("\r\n", "\n")
    except OSError as error:
        raise VerificationError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise VerificationError(f"{path} is damaged: it is not UTF-8 text") from None
