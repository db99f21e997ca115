"""Small faults in the emitted C, each of which the audit must refuse, or which must be shown harmless.

A mutant that is accepted gets a second opinion from the compiled C. It must either pass the original's
self-test, or change only what the filter is free to choose. A design that is proved is also attacked.
"""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import bpcc
from bpcc.building.design import Design
from bpcc.building.output import write_files
from bpcc.design.blueprint import Shipped
from bpcc.firmware.c_source import c_sources
from bpcc.firmware.projects import firmware_files
from bpcc.proof.reader.refusal import CodeError
from tests.support.counts import counts_of
from tests.support.step_cases import is_proved, step_cases

_TERM = r"(?:[\w.]+(?:e-\d+f?)? \* )?(?:[\w.\[\]]|->|(?<=\de)-)+(?:\((?:[^()]|\([^()]*\))*\))?"
FAULTS = {
    "sign": [(r" \+ ", " - "), (r" - ", " + "), (r"\+=", "-="), (r"-=", "+="), (r"(?<=[ (])-(?=[\w])", "")],
    "term": [(rf" [-+] {_TERM}(?=[;),]| [-+] |$)", ""), (r"\bfabsf?\b", ""), (r" \| \w+(?=[;)])", "")],
    "index": [(r"\[0\]", "[1]"), (r"\[[1-9]\d*\]", "[0]"), (r"(?<=[a-z])0\b", "1"), (r"(?<=[a-z])1\b", "0")],
    "comparison": [
        *(
            (" <= ", " < "),
            (" <= ", " > "),
            (" >= ", " > "),
            (" >= ", " < "),
            (" < ", " <= "),
            (" < ", " >= "),
        ),
        *(
            (" > ", " >= "),
            (" > ", " <= "),
            (" == ", " != "),
            (" && ", " || "),
            (r" \|\| ", " && "),
            (r"!(?!=)", ""),
        ),
        # The same for numbers, but true of NaN or false of it where it was not.
        *((r"!\(([^;]*?) <= ", r"(\1 > "), (r"!\(([^;]*?) >= ", r"(\1 < "), (r"!\(([^;]*?) > ", r"(\1 <= ")),
    ],
    "constant": [(r"(?<![\w.])(\d+\.\d)", r"1\1"), (r"\b1u\b", "2u"), (r"\b0u\b", "1u")],
    "statement": [(r"^ +(?!return|const|real|\(void)[\w*>.\[\]-]+(?: [-+*/|]?= .*|\(.*\)|\+\+);$", "")],
}
# The functions and the variables that only propose an input, a pair or a centre.
_FREE_FUNCTIONS = re.compile(r"choose_centre|allowed_share|remember_test|remember_lean|has_let_go|is_kept")
_FREE_LINES = re.compile(r"share|excess|anchor|wary|is_close|int stays|lean|eased|!\(found->total <=")


@dataclass(frozen=True)
class Mutant:
    case: str
    kind: str
    function: str
    line: str
    changed: str
    source: str

    @property
    def is_free(self) -> bool:
        return bool(_FREE_FUNCTIONS.match(self.function) or _FREE_LINES.search(self.line))


def mutants(cases: Mapping[str, Design]) -> Iterator[Mutant]:
    """Of lines that differ only in their numbers, the first stands for all."""
    seen = set[tuple[str, ...]]()
    for case, design in cases.items():
        lines, function = c_sources(design)[f"{design.name}.c"].split("\n"), ""
        for number, line in enumerate(lines):
            if opening := re.match(r"\w.*?(\w+)\(", line):
                function = opening[1].removeprefix(f"{design.name}_")
            elif function and line.startswith("  ") and not line.lstrip().startswith(("/*", "*")):
                for kind, before, changed in _faults(line.partition(" /*")[0]):
                    key = tuple(_shape(text, design.name) for text in (function, kind, *before))
                    if key not in seen:
                        seen.add(key)
                        source = "\n".join([*lines[:number], changed, *lines[number + 1 :]])
                        yield Mutant(case, kind, function, line.strip(), changed.strip(), source)


def _faults(line: str) -> Iterator[tuple[str, tuple[str, ...], str]]:
    """Each with the words round it, which tell it from others."""
    for kind, rules in FAULTS.items():
        for pattern, instead in rules:
            for found in re.finditer(pattern, line):
                head, tail = line[: found.start()], line[found.end() :]
                words = (*head.split()[:1], *head.split()[-1:], pattern, instead, *tail.split()[:1])
                yield kind, words, head + found.expand(instead) + tail


def _shape(text: str, name: str) -> str:
    return re.sub(r"-?\d+(\.\d+(e.\d+)?f?)?|f(?=\()", "", re.sub(name, "", text, flags=re.IGNORECASE))


@cache
def _self_test(case: str) -> dict[str, str]:
    design = step_cases()[case]
    return c_sources(design) | firmware_files(design, frozenset({"self_test"}), c_sources(design))


def _passes_self_test(mutant: Mutant, name: str) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch), _self_test(mutant.case) | {f"{name}.c": mutant.source})
        files = [f"-D{name.upper()}_SELF_TEST_MAIN", f"{name}.c", f"{name}_self_test.c"]
        subprocess.run(["gcc", *files, "-lm", "-o", "check"], cwd=scratch, check=True, capture_output=True)
        return subprocess.run(["./check"], cwd=scratch, check=False).returncode == 0


def fate(mutant: Mutant) -> str:
    original = step_cases()[mutant.case]
    sources = c_sources(original) | {f"{original.name}.c": mutant.source}
    design: Design = replace(original, shipped=Shipped(sources, ""))
    try:
        counts_of(design)
    except CodeError:
        return "refused"
    if is_proved(mutant.case) and not bpcc.simulate(design, "hostile").keeps_guarantee:
        return "UNSAFE"
    if mutant.is_free:
        return "a free choice"
    return "passes the self-test" if _passes_self_test(mutant, design.name) else "UNEXPLAINED"
