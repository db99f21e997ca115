"""How near a fit comes to a machine whose params are known."""

from dataclasses import dataclass

import bpcc
from tests.support.logged_machines import Machine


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
