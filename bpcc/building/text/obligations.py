"""What `verify` prints: the ranges that a build is proved for, and each obligation."""

from dataclasses import replace

from bpcc.building.text.ranges import ranges_text
from bpcc.design.blueprint import Built
from bpcc.language.diagnostics import SpecError
from bpcc.model.front_end.read import read_system
from bpcc.model.passes.lowering import lower
from bpcc.model.plant import Plant
from bpcc.plain_text import table
from bpcc.version import LAST_MEANING


def margin_text(margin: float | None) -> str:
    return "" if margin is None else f"{margin:.2%}" if abs(margin) >= 1e-4 else f"{margin:.1e}"


def obligations_text(design: Built) -> str:
    rows = [["obligation", "result", "margin", ""]]
    rows += [
        [o.name, "holds" if o.holds else "FAILS", margin_text(o.margin), o.statement]
        for o in design.obligations
    ]
    if design.hand_back_band is None:
        rows.append(["hand-back", "not proved", "", "safety does not depend on it"])
    text = f"{design.name}, for these ranges:\n{ranges_text(design.plant, design.margins)}\n\n{table(rows)}"
    return "\n".join([text, *_other_reading(design.plant)])


def _other_reading(plant: Plant) -> list[str]:
    """A warning, where an earlier bpcc may have misread the spec."""
    if plant.reading >= LAST_MEANING:
        return []
    try:
        system = read_system(plant.text, plant.filename, dict(plant.overrides), LAST_MEANING)
        # The region's terms are those of the stored arrangement. No reading up to that one changes a
        # nonlinearity.
        today = lower(replace(system, nonlinearities=plant.system.nonlinearities), plant.region)
        is_alike = today.realisation.start == plant.realisation.start
        change = None if is_alike else "it starts at rest."
    except SpecError as error:
        change = f"it is refused.\n{error}"
    warning = "Warning: this proves the spec as an earlier bpcc read it, as shown above. Rebuild, since today"
    return [f"{warning} {change}"] if change else []
