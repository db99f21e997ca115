"""The C beside the numpy reference. Each step starts from the C's state, so ties cannot build up."""

from dataclasses import dataclass

import numpy as np

import bpcc
from bpcc import Status


@dataclass
class Comparison:
    steps: int = 0
    ties: int = 0
    engagements: int = 0
    releases: int = 0


class _Twins:
    def __init__(self, design):
        self.design, self.c, self.reference = design, design.c_filter(), design.reference_filter()
        self.reset, self.state, self.tally = self.c.reset, self.c.state, Comparison()
        self.tolerance = 1e-4 if design.plant.precision == "float" else 1e-11

    status = property(lambda self: self.c.status)
    bound = property(lambda self: self.c.bound)

    def step(self, y, u_wanted):
        before, ports = self.c.state(), self.design.constants.ports
        widths = ports.input_high - ports.input_low
        self.reference.restore(before)
        u, expected = self.c.step(y, u_wanted), self.reference.step(y, u_wanted)
        self.tally.steps += 1
        change = int(self.c.status & Status.INTERVENING) - (int(before["status"]) & Status.INTERVENING)
        self.tally.engagements += change > 0
        self.tally.releases += change < 0
        if any(
            self.c.state().get(name) != self.reference.state().get(name) for name in ("status", "leaning")
        ):
            switching = self.design.constants.switching
            bounds = np.array([twin.bound / switching.report_gain for twin in (self.c, self.reference)]) ** 2
            # Blending decides by a model, and then differs from the command by next to nothing.
            is_near = self.design.plant.switch.blend and (abs(u - expected) < 1e-3 * widths).all()
            assert (
                is_near or abs(bounds[:, None] - [switching.engage, switching.release]).min() < self.tolerance
            )
            self.tally.ties += 1
            return u
        # Blending divides by a small difference of bounds, which magnifies their rounding.
        tolerance = self.tolerance * (20 if self.design.plant.switch.blend else 1)
        assert (abs(u - expected) <= tolerance * widths).all()
        for name, value in self.reference.state().items():
            scale = ports.sensor_span / 1000 if "drift" in name else 1 + abs(value)
            assert (abs(self.c.state()[name] - value) <= tolerance * scale).all(), name
        return u


def compare_step_by_step(design, steps):
    twins = _Twins(design)
    bpcc.simulate(design, "hostile", steps=steps, params="corner", filter=twins)
    assert twins.tally.ties <= steps / 100
    return twins.tally
