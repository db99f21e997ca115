"""Designs that between them take every branch of the code that writes the step."""

import json
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bpcc.building.design import Design
from bpcc.checker.certificate.verify import read_design
from bpcc.model.signals import Disturbance, Switch
from bpcc.model.timing import Timing
from bpcc.step.constants import Drift, Dropouts, Lookahead, Pair, Slews
from tests.support.synthetic import synthetic_design

_STORED = Path(__file__).parents[1] / "checker/released/format2"


def is_proved(case: str) -> bool:
    return (_STORED / case).is_dir()


@cache
def step_cases() -> dict[str, Design]:
    """The released builds, then designs that are only shaped like real ones."""
    # The bath comes last, since its constant fallback leaves much of its C without effect.
    paths = sorted(_STORED.iterdir(), key=lambda path: (path.name == "bath", path.name))
    files = (path / f"{path.name}.cert.json" for path in paths)
    real = {
        file.parent.name: Design.of(read_design(json.loads(file.read_text("utf-8")), file.name))
        for file in files
    }
    cart, drive, bare = (
        real["discrete_cart"],
        real["motor_drive"],
        synthetic_design(2, 0, inputs=2, sensors=3),
    )
    drift = Drift(0.75, np.full(3, 0.25))
    shaped = {
        "no spreads": _without_gains(synthetic_design(2, 0)),
        "a drift alone": _with(synthetic_design(1, 0), drift=replace(drift, floor=drift.floor[:1])),
        "double": synthetic_design(3, 4, transient=True, precision="double", blend=True),
        "lossy arrays": _with(_lossy(bare), drift=drift),
        "queued arrays": _queued(_lossy(bare), real["hopper"].plant.timing),
        "one turned pair": _with(cart, pairs=cart.constants.pairs[:1]),
        "two pairs of arrays": _doubled(_switching(drive, Switch(blend=False))),
        "two single pairs": _doubled(real["servo_joint"]),
        "idle centres": _with(real["axis"], pairs=(_idle(real["axis"].constants.pairs[0]),)),
    }
    watched = _STORED.with_name("format3") / "hill/hill.cert.json"
    return (
        real
        | shaped
        | {"watched": Design.of(read_design(json.loads(watched.read_text("utf-8")), watched.name))}
    )


def _with(design: Design, **constants: Any) -> Design:
    changed = replace(design.constants, **constants)
    witnesses = design.witness.pairs[:1] * len(changed.pairs)
    return replace(design, constants=changed, witness=replace(design.witness, pairs=witnesses))


def _doubled(design: Design) -> Design:
    (pair,) = design.constants.pairs
    turn = np.tril(np.full((design.constants.order,) * 2, 0.5))
    return _with(design, pairs=(pair, replace(pair, turn=turn)))


def _switching(design: Design, switch: Switch) -> Design:
    return replace(design, plant=replace(design.plant, switch=switch))


def _without_gains(design: Design) -> Design:
    filters = design.constants.filters
    return _with(design, filters=replace(filters, gain=0 * filters.gain, sensor=0 * filters.sensor))


def _idle(pair: Pair) -> Pair:
    """Its choice of a centre ignores the state, and one wall ignores the centre."""
    centres = pair.centres
    walls = np.vstack([centres.walls, [0, 0.125]])
    return replace(
        pair, centres=replace(centres, walls=walls, aim=replace(centres.aim, nearest=0 * centres.aim.nearest))
    )


def _lossy(design: Design) -> Design:
    """Of three sensors two drop out, and of two inputs one slews to a failsafe and one holds."""
    plant, (first, second) = design.plant, design.plant.inputs
    slow = replace(first, slew=(first.high - first.low) / plant.period / 8, failsafe=Fraction(0))
    sensors = tuple(
        replace(each, dropout=index, noise=Fraction(0)) for index, each in enumerate(plant.sensors)
    )
    held = replace(second, failsafe="hold")
    load = Disturbance("load", Fraction(-1), Fraction(1), 1, slew=Fraction(1))
    return _with(
        replace(
            design,
            plant=replace(plant, inputs=(slow, held), sensors=sensors, disturbances=(load,)),
        ),
        slews=Slews(np.full(2, 0.25), np.array([0.375, 3]), np.array([0.125, 1])),
        dropouts=Dropouts(np.full(3, 0.0625), np.full(3, 0.03125)),
    )


def _queued(design: Design, timing: Timing) -> Design:
    f = design.constants.filters
    ahead = Lookahead(
        np.full(2, 0.25), f.input[0], f.step / 2, f.input / 2, f.step * 2, f.input[:, :1], f.input[:, :0]
    )
    return _with(replace(design, plant=replace(design.plant, timing=timing)), lookahead=ahead)
