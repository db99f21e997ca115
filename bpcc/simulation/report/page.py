"""Gather what a design review needs into one HTML page."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from bpcc.building.design import Design, EllipsoidDesign, WallDesign
from bpcc.building.destinations import check_destinations, require_writable
from bpcc.building.output import write_file
from bpcc.building.text.design import advice, fallback_text, loose_sensor_texts, reached_text
from bpcc.building.text.model import model_text
from bpcc.building.text.obligations import margin_text
from bpcc.building.text.ranges import held_text
from bpcc.errors import InputError
from bpcc.firmware.c_source import environment
from bpcc.firmware.claims import failsafe_text, hand_back_text, lost_sensor_text, start_text, timing_text
from bpcc.firmware.toolchain import c_compiler
from bpcc.model.analysis.numeric import corners
from bpcc.model.symbolic.refusals import formula
from bpcc.plain_text import duration, span
from bpcc.simulation.comparison import compare
from bpcc.simulation.figures import responses_picture
from bpcc.simulation.loop import simulate
from bpcc.simulation.report.footprint import footprints, state_bytes
from bpcc.simulation.report.range_budget import open_end, range_budget
from bpcc.simulation.report.safe_set import safe_set_picture
from bpcc.simulation.report.timing_costs import timing_costs
from bpcc.simulation.scenarios import SCENARIOS
from bpcc.simulation.summary import filter_rows, findings, share_text
from bpcc.simulation.true_plant import true_dynamics
from bpcc.version import __version__

_MOST_CORNERS = 8
_MOST_CORNERS_WITH_OFF = 4  # whose runs are long, since such plants are slow


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _working_compiler(design: Design) -> list[str] | None:
    try:
        design.c_filter()
    except InputError:
        return None
    return c_compiler()


def _of_its_kind(design: Design, runtime: Literal["c", "reference"]) -> dict[str, object]:
    if isinstance(design, EllipsoidDesign):
        picture = _data_url(safe_set_picture(design, simulate(design, "hostile", filter=runtime)))
        return {
            "has_walls": False,
            "safe_set": picture,
            "budget": range_budget(design),
            "open_end": open_end(design),
        }
    assert isinstance(design, WallDesign)
    names, walls = [u.name for u in design.plant.inputs], design.pair.walls.walls
    rows = [(formula(wall.meaning), ", ".join(names[j] for j in wall.inputs)) for wall in walls]
    tracked = [formula(own.meaning) for own in design.pair.tracking.quantities]
    laws = [
        (name, formula(law.meaning.evalf(4)))
        for name, law in zip(names, design.pair.walls.laws, strict=False)
    ]
    return {
        "has_walls": True,
        "laws": laws,
        "walls": rows,
        "tracked": tracked,
        "budget": None,
        "open_end": None,
    }


def _plants(design: Design, most: int) -> list[dict[str, float]]:
    """Corners of the params at which the limits leave the start room."""

    def is_allowed(params: dict[str, float]) -> bool:
        return design.may_start(true_dynamics(design, params).matrices.start[:, -1], params)

    return list(filter(is_allowed, corners(design.plant, most))) or [{}]


def report_html(design: Design) -> str:
    """The page refers to nothing outside itself, and runs no script."""
    most = _MOST_CORNERS_WITH_OFF if isinstance(design, WallDesign) else _MOST_CORNERS
    compiler, plants = _working_compiler(design), _plants(design, most)
    runtime: Literal["c", "reference"] = "c" if compiler else "reference"
    comparisons = [compare(design, scenario, plants, runtime) for scenario in SCENARIOS]
    return (
        environment()
        .get_template("report/page.html.j2")
        .render(
            design=design,
            plant=design.plant,
            version=__version__,
            model=model_text(design.plant),
            hand_back=hand_back_text(design),
            fallback=fallback_text(design),
            lost_sensor=lost_sensor_text(design),
            reached=reached_text,
            **_of_its_kind(design, runtime),
            loose=loose_sensor_texts(design),
            timing_costs=timing_costs(design),
            timing=timing_text(design.plant),
            start="; ".join(filter(None, [start_text(design.plant), *design.margins])),
            failsafe=failsafe_text(design.plant),
            advice=[note for note in advice(design) if "`bpcc report`" not in note],
            ran_c=compiler is not None,
            corners_run=len(plants),
            comparisons=comparisons,
            activity=filter_rows(comparisons),
            findings=findings(comparisons),
            responses=[(each, _data_url(responses_picture([each]))) for each in comparisons],
            state_bytes=state_bytes(design),
            footprints=footprints(design, compiler),
            duration=duration,
            held_text=held_text,
            margin_text=margin_text,
            share_text=share_text,
            span=span,
        )
    )


def write_report(spec: Path, output: Path | None, obtain_design: Callable[[], Design]) -> str:
    """Returns what to tell the user."""
    check_destinations([output], [spec])
    require_writable(output or Path("report.html"))
    design = obtain_design()
    path = output or Path(f"{design.name}.report.html")
    check_destinations([path], [spec])
    write_file(path, report_html(design))
    if _working_compiler(design):
        return f"Wrote {path}."
    return (
        f"Wrote {path}. No working C compiler was found, so its simulations ran the numpy reference filter."
    )
