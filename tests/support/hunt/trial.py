"""Draw one seed, build it and attack it."""

import json
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import bpcc
from tests.support.hunt.attack import Findings, attack
from tests.support.hunt.firmware import Firmware
from tests.support.hunt.machine import Range
from tests.support.hunt.sampling import draw
from tests.support.hunt.spec import spec_text


@dataclass
class Trial:
    is_built: bool = False
    bites: bool = False  # whether the same attack crosses a limit with no filter
    findings: Findings = field(default_factory=Findings)
    methods: dict[str, bool] = field(default_factory=dict)


def _methods(machine, certificate):
    """Which parts of the proof a build leans on."""
    passes = certificate["passes"]
    route, estimator = passes["route"], certificate["estimator"]
    if estimator["kind"] == "ranges":
        (walls,) = certificate["safe_sets"]
        return {
            "off as the fallback": "laws" not in walls,
            "laws": "laws" in walls,
            "walls that look ahead": any(wall["successor"] for wall in walls["walls"]),
            "quantities beyond the states": len(estimator["quantities"]) > len(machine.states),
            "trapezoids": "trapezoids" in estimator,
            "curves": bool(estimator["curves"]),
            "bisection": any(link["halvings"] for link in estimator["links"]),
            "wakes at rest": bool(passes["rests"]),
        }
    sampling = passes["sampling"]
    return {
        "delay as states": route["states"] > 0,
        "queue": route["queued"] > 0,
        "blind route": route["states"] + route["queued"] < machine.wait[0] // machine.ticks,
        "fit": sampling["fit"] is not None,
        "gauge": "empty" not in sampling["gauge"],
        "trends": "trends" in sampling,
        "patch": any("patch" in each["witness"] for each in certificate["safe_sets"]),
        "two pairs": len(certificate["safe_sets"]) > 1,
        "wake": certificate["switch"]["wake"] is not None,
        "wakes at rest": bool(passes["rests"]),
        "watch": "watch" in estimator,
        "region": passes["region"] is not None,
    }


def build(machine):
    return bpcc.compile(spec_text(machine), explain=False)


def try_design(machine, design, seed):
    files = design.files()
    certificate = json.loads(files["filter.cert.json"])
    rests = {each["sensor"]: Range(each["low"], each["high"]) for each in certificate["passes"]["rests"]}
    # The build says what an input holds at first, where the spec does not.
    held = {u.name: Range(*map(float, u.held)) for u in design.plant.inputs if u.hold_is_stated}
    machine = replace(machine, rests=rests, start=held | machine.start)
    with tempfile.TemporaryDirectory() as folder:
        firmware = Firmware(files, Path(folder))
        findings = attack(machine, firmware, seed)
    methods = _methods(machine, certificate)
    methods["dead sensor proved"] = firmware.survives_dead_sensors
    return Trial(True, attack(machine, None, seed).peak > 1, findings, methods)


def try_seed(seed):
    machine = draw(seed)
    try:
        design = build(machine)
    except bpcc.NoDesignError:
        return Trial()
    return try_design(machine, design, seed)
