"""The words that the C may hold. Any other could be a macro of some library, or a keyword of C++."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from bpcc.model.plant import Plant
from bpcc.proof.reader.refusal import insist
from bpcc.proof.reader.syntax import Line

_OF_C = "const|else|enum|for|if|inline|int|return|static|struct|typedef|unsigned|void|volatile"
_OF_PRECISION = {"float": "float|sqrtf|fabsf|FLT_MAX", "double": "double|sqrt|fabs|DBL_MAX"}
_PUBLIC = "real|state|init|step|status|doubted|bound"


def require_known_words(files: Mapping[str, Sequence[Line]], plant: Plant, macros: Collection[str]) -> None:
    """A name is one small letter, or one from `words.txt`, which only grows, with any number after it."""
    stems = "|".join(Path(__file__).with_suffix(".txt").read_text("ascii").split())
    known = re.compile(
        rf"{_OF_C}|{_OF_PRECISION[plant.precision]}|{plant.name}_({_PUBLIC})|[a-z]|({stems})(\d+(_\d+)?)?"
    )
    for filename, lines in files.items():
        for number, line in lines:
            for word in re.findall(r"\b[A-Za-z_]\w*", line):
                insist(
                    word in macros or known.fullmatch(word),
                    f"{filename}:{number}: `{word}` is not one of the names that are read",
                )
