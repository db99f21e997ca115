"""Point at the line of a spec that a later stage cannot work with."""

from bpcc.language.diagnostics import Problem, SpecError
from bpcc.language.spans import Source, Span
from bpcc.model.plant import Plant


def spec_error(plant: Plant, line: int, message: str, fix: str) -> SpecError:
    """An error that a later stage found, marking the statement on a line."""
    lines = plant.text.split("\n")
    index = min(max(line, 1), len(lines)) - 1
    offset = sum(len(earlier) + 1 for earlier in lines[:index])
    code = lines[index].partition("#")[0].rstrip()
    span = Span(
        Source(plant.filename, plant.text), offset + len(code) - len(code.lstrip()), offset + len(code)
    )
    return SpecError([Problem(span, message, fix)])
