"""Machines with known params, simulated without any of bpcc's code, and rough specs for them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bpcc.balls import Array

Rates = Callable[[Mapping[str, float], Array, Array, float], Sequence[float]]  # of params, x, u and the load
_SUBSTEPS = 10


@dataclass(frozen=True)
class Machine:
    spec: str
    params: Mapping[str, float]
    rates: Rates
    start: Sequence[float]
    sensors: Mapping[str, tuple[int, float]]  # the state that each reads, and its noise
    inputs: Mapping[str, tuple[float, float]]  # the levels that each steps between
    period: float
    hold: int  # samples at each level, on average
    samples: int = 1000
    load: tuple[str, float, float] | None = None
    dead_time: float = 0.0  # s, to a tenth of a sample
    feedback: Sequence[float] = field(default=())  # from each reading and then its rate, to the first input

    def steps(self, rng: np.random.Generator, low: float, high: float, hold: int) -> Array:
        count = self.samples
        return rng.uniform(low, high, count).repeat(rng.integers(hold // 3 + 1, 2 * hold, count))[:count]

    def record(self, seed: int) -> Array:
        """Rows of the time, the readings and the commands. The load sways over its whole range."""
        rng, length = np.random.default_rng(seed), self.period / _SUBSTEPS
        commands = np.column_stack([self.steps(rng, *ends, self.hold) for ends in self.inputs.values()])
        _, low, high = self.load or ("", 0, 0)
        turns = np.cumsum(self.steps(rng, 0.5, 1.5, self.samples // 10)) * 8 * np.pi / self.samples
        loads = (low + high + (high - low) * np.sin(turns + rng.uniform(0, 7))) / 2
        places, noise = (list(part) for part in zip(*self.sensors.values(), strict=True))
        x, rows, late = np.array(self.start, float), list[list[float]](), round(self.dead_time / length)
        for k, load in enumerate(loads):
            y = x[places] + rng.uniform(-1, 1, len(noise)) * noise
            if self.feedback:
                rate = (y - (rows[-1][1 : 1 + len(y)] if rows else y)) / self.period
                commands[k, 0] -= np.append(y, rate) @ self.feedback
            rows.append([k * self.period, *y, *commands[k]])
            for substep in range(k * _SUBSTEPS - late, (k + 1) * _SUBSTEPS - late):
                u = commands[max(substep, 0) // _SUBSTEPS]
                slopes = [0 * x]
                for part in (0, 0.5, 0.5, 1):
                    slopes.append(np.array(self.rates(self.params, x + part * length * slopes[-1], u, load)))
                x = x + length * np.array([0, 1, 2, 2, 1]) @ slopes / 6
        return np.array(rows)

    def write_log(self, path: Path, seed: int = 0) -> Path:
        header = ",".join(["time", *self.sensors, *self.inputs])
        np.savetxt(path, self.record(seed), "%.7g", ",", header=header, comments="")
        return path


MACHINES = {
    "oven": Machine(
        """param rise in [30, 400]
param lag in [20, 900]
input power in [0, 100]
disturbance room in [10, 35]
temp' = (room + rise*power/100 - temp)/lag
measure temp +- 2
limit temp <= 150
start temp = 20
sample 1 s
""",
        {"rise": 170, "lag": 95},
        lambda p, x, u, room: [(room + p["rise"] * u[0] / 100 - x[0]) / p["lag"]],
        [22],
        {"temp": (0, 0.25)},
        {"power": (0, 100)},
        period=1,
        hold=60,
        load=("room", 19, 25),
        dead_time=12.4,
    ),
    "axis": Machine(
        """param gain = 3 +- 80%
param lag = 0.2 +- 90%
input volts in [-12, 12]
disturbance drag in [-2, 2]
angle'' = (gain*(volts - drag) - angle')/lag
measure angle +- 0.01
limit |angle| <= 3
sample 5 ms
""",
        {"gain": 1.6, "lag": 0.085},
        lambda p, x, u, drag: [x[1], (p["gain"] * (u[0] - drag) - x[1]) / p["lag"]],
        [0.3, 0],
        {"angle": (0, 0.002)},
        {"volts": (-8, 8)},
        period=0.005,
        hold=30,
        load=("drag", -0.3, 0.5),
    ),
    "resonance": Machine(
        """param wn in [5, 200]
param zeta in [0.005, 0.7]
param gain in [0.1, 10]
param dead in [0, 0.05]
input u in [-1, 1]
plant y = gain*wn^2*exp(-dead*s)/(s^2 + 2*zeta*wn*s + wn^2)*u
measure y +- 0.1
limit |y| <= 10
sample 2 ms
""",
        {"wn": 83, "zeta": 0.04, "gain": 2.2, "dead": 0.013},
        lambda p, x, u, _: [x[1], p["wn"] * (p["wn"] * (p["gain"] * u[0] - x[0]) - 2 * p["zeta"] * x[1])],
        [0, 0],
        {"y": (0, 0.05)},
        {"u": (-1, 1)},
        period=0.002,
        hold=40,
        dead_time=0.013,
    ),
    "balancer": Machine(
        """param fall in [5, 100]
param gain in [2, 100]
input u in [-5, 5]
disturbance push in [-5, 5]
tilt'' = fall*tilt + gain*u + push
measure tilt +- 0.01
limit |tilt| <= 0.5
sample 10 ms
""",
        {"fall": 31, "gain": 18},
        lambda p, x, u, push: [x[1], p["fall"] * x[0] + p["gain"] * u[0] + push],
        [0, 0],
        {"tilt": (0, 0.001)},
        {"u": (-1, 1)},
        period=0.01,
        hold=40,
        load=("push", -0.4, 0.4),
        feedback=(6, 0.6),
    ),
    "two zones": Machine(
        """param heat1 in [0.001, 0.1]
param heat2 in [0.001, 0.1]
param loss in [0.001, 0.1]
param link in [0.001, 0.1]
input p1 in [0, 100]
input p2 in [0, 100]
disturbance room in [10, 30]
t1' = heat1*p1 + loss*(room - t1) + link*(t2 - t1)
t2' = heat2*p2 + loss*(room - t2) + link*(t1 - t2)
measure t1 +- 1
measure t2 +- 1
limit t1 <= 80
limit t2 <= 80
start t1 = 20, t2 = 20
sample 1 s
""",
        {"heat1": 0.012, "heat2": 0.007, "loss": 0.014, "link": 0.006},
        lambda p, x, u, room: (
            [p["heat1"], p["heat2"]] * u + p["loss"] * (room - x) + p["link"] * (x[::-1] - x)
        ),
        [21, 21],
        {"t1": (0, 0.1), "t2": (1, 0.3)},
        {"p1": (0, 100), "p2": (0, 100)},
        period=1,
        hold=70,
        load=("room", 20, 23),
    ),
    "arm": Machine(
        """param gain in [10, 100]
param weight in [5, 60]
param damping in [0.3, 10]
param rub in [0.1, 5]
input duty in [-1, 1]
disturbance push in [-2, 2]
angle'' = gain*duty - weight*sin(angle) - damping*angle' - rub*sign(angle') + push
measure angle +- 0.01
limit |angle| <= 2
limit |angle'| <= 15
sample 10 ms
""",
        {"gain": 40, "weight": 24, "damping": 2.5, "rub": 1.5},
        lambda p, x, u, push: [
            x[1],
            p["gain"] * u[0]
            - p["weight"] * np.sin(x[0])
            - p["damping"] * x[1]
            - p["rub"] * np.sign(x[1])
            + push,
        ],
        [0, 0],
        {"angle": (0, 0.002)},
        {"duty": (-0.45, 0.45)},
        period=0.01,
        hold=45,
        load=("push", -0.3, 0.3),
    ),
    "tanks": Machine(
        """param pump in [0.01, 0.3]
param drain in [0.02, 0.3]
input volts in [0, 10]
upper' = pump*volts - drain*sqrt(upper)
lower' = drain*(sqrt(upper) - sqrt(lower))
measure lower +- 0.2
limit upper in [0.5, 20]
limit lower in [0.5, 20]
start upper = 5, lower = 5
sample 2 s
""",
        {"pump": 0.045, "drain": 0.09},
        lambda p, x, u, _: [
            p["pump"] * u[0] - p["drain"] * x[0] ** 0.5,
            p["drain"] * (x[0] ** 0.5 - x[1] ** 0.5),
        ],
        [4, 6],
        {"lower": (1, 0.05)},
        {"volts": (2, 8)},
        period=2,
        hold=50,
    ),
}
