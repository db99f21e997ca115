"""The work of `bpcc simulate`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from bpcc.building.design import Design, EllipsoidDesign
from bpcc.building.destinations import check_destinations, plot_format
from bpcc.building.output import write_files
from bpcc.errors import BpccError, InputError
from bpcc.model.analysis.numeric import corners
from bpcc.simulation.comparison import PAPER, Comparison, compare
from bpcc.simulation.csv_files import read_commands, runs_csv
from bpcc.simulation.loop import Command
from bpcc.simulation.scenarios import SCENARIOS
from bpcc.simulation.summary import summary_text

RUNTIME_NAMES = {"c": "the compiled C", "reference": "the numpy reference filter"}


@dataclass(frozen=True)
class Study:
    spec: Path
    scenarios: tuple[str, ...] = ()
    commands: Path | None = None
    column: tuple[str, ...] = ()
    time_column: str | None = None
    params: Mapping[str, float] = field(default_factory=dict)
    corners: bool = False
    runtime: Literal["c", "reference"] = "c"
    duration: float | None = None
    disturbance: str | None = None
    noise: str | None = None
    drift: str | None = None
    timing: str | None = None
    seed: int = 0
    plot: Path | None = None
    csv: Path | None = None


class LimitBrokenError(BpccError):
    """A simulation with the filter went wrong."""

    exit_status = 1


def _check(study: Study) -> None:
    check_destinations([study.plot, study.csv], [study.spec, study.commands])
    if study.plot:
        plot_format(study.plot)
    if (study.column or study.time_column) and not study.commands:
        raise InputError("--column and --time-column choose from a file: give it with --commands")


def _plants(design: Design, study: Study) -> list[Mapping[str, float]]:
    if not study.corners:
        return [study.params]
    # A param that is given stays fixed, so some corners coincide.
    distinct = {tuple((corner | dict(study.params)).items()) for corner in corners(design.plant)}
    return [dict(values) for values in sorted(distinct)]


def _picture(comparisons: list[Comparison], kind: str) -> bytes:
    from bpcc.simulation.figures import paper_picture, responses_picture

    if [each.name for each in comparisons] == [PAPER] and isinstance(
        comparisons[0].filtered.design, EllipsoidDesign
    ):
        return paper_picture(comparisons[0], kind)
    return responses_picture(comparisons, kind)


def run_study(study: Study, obtain_design: Callable[[], Design], show: Callable[[str], None]) -> None:
    """Shows and writes everything, then raises LimitBrokenError if the plant was not kept safe."""
    _check(study)
    design = obtain_design()
    commands: list[Command] = list(dict.fromkeys(study.scenarios or (() if study.commands else SCENARIOS)))
    if study.commands:
        commands.append(read_commands(design.plant, study.commands, study.column, study.time_column))
    chosen = {
        name: getattr(study, name) for name in ("duration", "disturbance", "noise", "drift", "timing", "seed")
    }
    options = {name: value for name, value in chosen.items() if value is not None}
    plants = _plants(design, study)
    comparisons = [compare(design, command, plants, study.runtime, **options) for command in commands]
    show(summary_text(comparisons, RUNTIME_NAMES[study.runtime], len(plants)))

    files: dict[str, str | bytes] = {}
    if study.plot:
        files[str(study.plot)] = _picture(comparisons, plot_format(study.plot))
    if study.csv:
        files[str(study.csv)] = runs_csv(comparisons)
    if files:
        write_files(Path(), files)
        show(f"Wrote {' and '.join(files)}.")
    runs = [each.filtered for each in comparisons]
    if any(not run.limits_hold or (run.model_holds and not run.keeps_guarantee) for run in runs):
        raise LimitBrokenError("The filter did not keep this plant safe.")
