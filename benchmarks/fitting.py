"""How well `bpcc fit` finds machines whose params are known, over seeded logs of each."""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import bpcc
from benchmarks.logged_machines import MACHINES, Machine
from benchmarks.markdown import print_header, print_row

_SEEDS = 5


@dataclass(frozen=True)
class Score:
    missed: list[str]  # true values that their ranges do not hold
    params: float  # the furthest that an end is from the true value, as a share of that
    load: float  # the width of its range, over the true one
    noise: float  # the largest bound, over the true one


def score(machine: Machine, fit: bpcc.Fit) -> Score:
    plant = fit.plant
    ranges = {
        each.name: (float(each.low), float(each.high)) for each in (*plant.parameters, *plant.disturbances)
    }
    ranges["dead time"] = float(plant.timing.least), float(plant.timing.most)
    truth = {**machine.params, "dead time": machine.dead_time}
    missed = [name for name, value in truth.items() if not ranges[name][0] <= value <= ranges[name][1]]
    furthest = max(abs(end / value - 1) for name, value in truth.items() if value for end in ranges[name])
    noise = [
        float(own.noise) / true
        for own, (_, true) in zip(plant.sensors, machine.sensors.values(), strict=True)
    ]
    missed += ["noise"] * (min(noise) < 1)
    load = 0.0
    if machine.load:
        name, low, high = machine.load
        missed += [name] * (ranges[name][0] > low or ranges[name][1] < high)
        load = (ranges[name][1] - ranges[name][0]) / (high - low)
    return Score(missed, furthest, load, max(noise))


def main() -> None:
    print_header(["machine", "all ranges hold", "furthest end", "load", "noise", "the check passes"])
    for name in sys.argv[1:] or MACHINES:
        machine = MACHINES[name]
        with tempfile.TemporaryDirectory() as folder:
            fits = [
                bpcc.fit(machine.spec, machine.write_log(Path(folder, "log.csv"), seed))
                for seed in range(_SEEDS)
            ]
        scores = [score(machine, fit) for fit in fits]
        print_row(
            [
                name,
                f"{sum(not each.missed for each in scores)} of {_SEEDS}",
                f"{max(each.params for each in scores):.0%}",
                f"{max(each.load for each in scores):.2f}" if machine.load else "",
                f"{max(each.noise for each in scores):.2f}",
                f"{sum(fit.holds_out for fit in fits)} of {_SEEDS}",
            ]
        )


if __name__ == "__main__":
    main()
