"""How promptly MODEL_VIOLATED fires on the real C. Prints a Markdown table.

    python -m benchmarks.monitor [SPEC ...]

Every run is the sine scenario, which presses on the limits, with random noise and disturbances.
A sensor sticks, or the input is mirrored about the middle of its range, at eight points of the
sine's second period, each on a plant drawn from the spec's ranges. A param is a third of its low
end, or three times its high end, from the start.
"""

import statistics
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpcc
from benchmarks.specs import chosen_specs, design_of
from bpcc.plain_text import duration
from bpcc.simulation.faults import reversed_actuator, stuck_sensor

_ONSETS = 8
_SINE_PERIODS = 4
_FAR = 3


@dataclass(frozen=True)
class Outcome:
    """In samples from the first faulty one. None if it did not happen by the end of the run."""

    alarm: int | None
    crossing: int | None

    @property
    def unwarned(self) -> bool:
        """Whether a limit was broken with no alarm raised by then."""
        return self.crossing is not None and (self.alarm is None or self.alarm > self.crossing)


def _outcome(run: bpcc.Run, onset: int) -> Outcome:
    events = run.first_flagged(bpcc.Status.MODEL_VIOLATED), run.first_crossing
    if any(sample is not None and sample < onset for sample in events):
        raise AssertionError(f"{run.design.name}: the guarantee failed before the fault")
    return Outcome(*(None if sample is None else sample - onset for sample in events))


def _sudden(design: bpcc.Design, fault: Callable[[float], dict[str, Any]]) -> Iterator[Outcome]:
    steps = len(bpcc.simulate(design, "sine", filter=None).y)
    for seed in range(_ONSETS):
        onset = round(steps / _SINE_PERIODS * (1 + seed / _ONSETS))
        hook = fault((onset - 0.5) * float(design.plant.period))
        yield _outcome(bpcc.simulate(design, "sine", steps=steps, params="random", seed=seed, **hook), onset)


def _far_params(design: bpcc.Design) -> Iterator[Outcome]:
    for param in design.plant.parameters:
        for value in (param.low / _FAR, param.high * _FAR):
            if not param.low <= value <= param.high:
                yield _outcome(bpcc.simulate(design, "sine", params={param.name: float(value)}), 0)


def measure(design: bpcc.Design) -> dict[str, list[Outcome]]:
    """Where there are several, the faults are on the first sensor and the first input."""
    middle = float(design.plant.inputs[0].middle)
    return {
        "stuck sensor": list(_sudden(design, lambda at: {"sensor_fault": stuck_sensor(at, 0)})),
        "reversed input": list(
            _sudden(design, lambda at: {"actuator_fault": reversed_actuator(at, middle, 0)})
        ),
        "param far out": list(_far_params(design)),
    }


def _cells(outcomes: list[Outcome]) -> list[str]:
    delays = [outcome.alarm for outcome in outcomes if outcome.alarm is not None]
    return [
        f"{len(delays)} of {len(outcomes)}",
        f"{statistics.median_high(delays)} / {max(delays)}" if delays else "",
        str(sum(outcome.crossing is not None for outcome in outcomes)),
        str(sum(outcome.unwarned for outcome in outcomes)),
    ]


def main(specs: list[Path]) -> None:
    print("| plant | period | fault | alarms | samples, median / worst | limit broken | before any alarm |")
    print("| --- " * 7 + "|")
    for spec in specs:
        design = design_of(spec)
        lead = [design.name, duration(design.plant.period)]
        for fault, outcomes in measure(design).items():
            print("| " + " | ".join([*lead, fault, *_cells(outcomes)]) + " |", flush=True)
            lead = ["", ""]


if __name__ == "__main__":
    try:
        main(chosen_specs())
    except bpcc.BpccError as error:
        sys.exit(str(error))
