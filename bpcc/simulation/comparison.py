"""The same command with and without the filter, at one or several values of the params."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcc.building.design import Design, EllipsoidDesign
from bpcc.model.signals import Sensor
from bpcc.simulation.error_response import leading_response
from bpcc.simulation.loop import Command, FilterChoice, simulate
from bpcc.simulation.run import Run

PAPER = "paper"


@dataclass(frozen=True)
class Comparison:
    """The runs are those of the plant that came closest to a limit; the shares cover every plant."""

    name: str
    filtered: Run
    unfiltered: Run
    filtered_shares: tuple[float, ...]
    unfiltered_shares: tuple[float, ...]


def _severity(run: Run) -> tuple[bool, bool, bool, float]:
    lapsed = not run.keeps_guarantee
    return lapsed and run.model_holds, not run.limits_hold, lapsed, run.worst_share


def compare(
    design: Design,
    command: Command,
    plants: Sequence[Mapping[str, float]] = ({},),
    filter: FilterChoice = "c",
    **options: Any,
) -> Comparison:
    """`options` go to `simulate`. The command "paper" is the trapezoid under the worst sine."""
    name = command if isinstance(command, str) else "commands"
    if name == PAPER:
        is_of_noise = not isinstance(design, EllipsoidDesign) or isinstance(
            leading_response(design).source, Sensor
        )
        noise = "sine" if is_of_noise else "none"
        command, options = "trapezoid", {"disturbance": "sine", "noise": noise} | options
    worst: tuple[Run, Run] | None = None
    shares = []
    for params in plants:
        filtered = simulate(design, command, params=params, filter=filter, **options)
        unfiltered = simulate(design, command, params=params, filter=None, **options)
        shares.append((filtered.worst_shares, unfiltered.worst_shares))
        if worst is None or _severity(filtered) > _severity(worst[0]):
            worst = filtered, unfiltered
    assert worst is not None
    with_filter, without = np.max(shares, axis=0).tolist()
    return Comparison(name, *worst, tuple(with_filter), tuple(without))
