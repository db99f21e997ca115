"""Seeded plants with inexact timing, with physics of their own that shares nothing with bpcc's."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

PERIOD, TICKS = 0.05, 4  # every event falls on a tick


@dataclass(frozen=True)
class TimedPlant:
    """x'' = gain · u + d - damping · x' - spring · x, or of first order, x' = gain · u + d - spring · x."""

    spring: float
    damping: float | None
    wait: tuple[int, int]  # the dead time, in ticks
    jitter: int = 0
    dropout: int = 0
    slew: float = math.inf

    def text(self):
        tick, (least, most) = PERIOD / TICKS, self.wait
        left = "x'" if self.damping is None else f"x'' + {self.damping}*x'"
        return f"""
            param gain = 1 +- 10%
            input u in [-2, 2] {f"slew {self.slew}" * (self.slew < math.inf)}
            disturbance d in [-0.02, 0.02]
            {left} = gain*u + d - {self.spring}*x
            measure x +- 0.002 dropout {self.dropout}
            start x in [-0.2, 0.2], u = 0
            limit |x| <= 1
            sample {PERIOD} s
            delay [{least * tick:.6g}, {most * tick:.6g}] s
            jitter {self.jitter * tick:.6g} s
            switch blend
        """

    def hostile_run(self, step, rng, steps=700):
        """The furthest that x goes. It is infinite if a result breaks the slew."""
        dynamics = np.array([[-self.spring, 1], [0, 0]], float)
        if self.damping is not None:
            dynamics = np.array([[0, 1, 0], [-self.spring, -self.damping, 1], [0, 0, 0]], float)
        flow, gain = expm(dynamics * PERIOD / TICKS), rng.choice([0.9, 1.1])
        state, on_the_way = np.zeros(len(flow)), deque([0.0] * rng.choice(self.wait))
        state[0], signs, flips = rng.choice([-0.2, 0.2]), np.ones(5), 10 ** rng.uniform(-2.2, -0.3, 5)
        flips[0], u, missing, peak = 10 ** rng.uniform(-2.2, -1), 0.0, self.dropout, 0.0
        for _ in range(steps):
            signs = np.where(rng.random(5) < flips, -signs, signs)
            command, noise, load, late, lost = signs
            for tick in range(TICKS):
                if tick == self.jitter * (late > 0):
                    missing = (missing + 1) * (lost > 0 and missing < self.dropout)
                    u, last = step(math.nan if missing else state[0] + 0.002 * noise, 2 * command), u
                    peak = peak if abs(u - last) <= self.slew * PERIOD else math.inf
                on_the_way.append(u)
                state[-1] = gain * on_the_way.popleft() + 0.02 * load
                state = flow @ state
                peak = max(peak, abs(state[0]))
            if peak > 1.2:
                break
        return peak


# The kinds of plant, each with the longest dead time that is drawn for it, in ticks.
_KINDS = (
    ((1, None), 120),
    ((0, None), 30),
    ((0, 2), 24),
    ((-0.3, None), 16),
    ((1.5, 1.5), 40),
    ((-0.5, 1), 6),
)


def random_timed(seed):
    """Six seeds in a row use every kind of plant."""
    rng, (dynamics, longest) = np.random.default_rng(seed), _KINDS[seed % len(_KINDS)]
    least = int(rng.integers(longest // 2, longest + 1))
    return TimedPlant(
        *dynamics,
        wait=(least, least + int(rng.choice([0, 1 + least // 8]))),
        jitter=int(rng.integers(2)),
        dropout=int(rng.choice([0, 2])),
        slew=float(rng.choice([math.inf, 16])),
    )
