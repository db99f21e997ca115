"""Seeded random nonlinear plants, with physics of their own that shares nothing with bpcc's."""

import math
from dataclasses import dataclass

import numpy as np

PERIOD, SUBSTEPS = 0.02, 6
# Each is the spec's text, and the same function of x, v and u.
TERMS = {
    "gravity": ("sin(1.3*x)", lambda x, v, u: math.sin(1.3 * x)),
    "friction": ("0.1*sign(x')", lambda x, v, u: 0.1 * math.copysign(1, v)),
    "drag": ("0.3*x'*abs(x')", lambda x, v, u: 0.3 * v * abs(v)),
    "spring": ("0.5*x^3", lambda x, v, u: 0.5 * x**3),
    "lever": ("0.2*u*cos(x)", lambda x, v, u: 0.2 * u * math.cos(x)),
    "outflow": ("0.3*sqrt(x)", lambda x, v, u: 0.3 * math.sqrt(max(x, 0))),
    "magnet": ("1/(x + 2.5)^2", lambda x, v, u: 1 / (x + 2.5) ** 2),
    "coupling": ("0.3*tanh(x + x')", lambda x, v, u: 0.3 * math.tanh(x + v)),
    "fading": ("0.1*exp(x*x'/2)", lambda x, v, u: 0.1 * math.exp(x * v / 2)),
}


@dataclass(frozen=True)
class NonlinearPlant:
    """(1 + swell · cos x) x'' = gain · u - damping · x' + size · Σ ±term."""

    signs: dict
    damping: float
    swell: float
    bend: float  # of the sensor
    delay: int

    def text(self):
        terms = " ".join(
            f"{'+' if sign > 0 else '-'} size*{TERMS[name][0]}" for name, sign in self.signs.items()
        )
        return f"""
            param gain = 1 +- 8% varying
            param size = 1 +- 10%
            input u in [-4, 4]
            (1 + {self.swell}*cos(x))*x'' = gain*u - {self.damping}*x' {terms}
            measure x + {self.bend}*sin(x) +- 0.002
            start x in [-0.3, 0.3], u = 0
            limit |x| <= 1
            limit |x'| <= 1.5
            sample {PERIOD} s
            delay {self.delay} samples
            switch blend
        """

    def hostile_run(self, step, rng, steps=900):
        """The largest share of a limit. The gain flips within periods, or else always pushes outwards."""
        x, v, size, pending, peak = (
            rng.choice([-0.3, 0.3]),
            0.0,
            rng.choice([0.9, 1.1]),
            [0.0] * self.delay,
            0.0,
        )
        signs, flips, is_spiteful = (
            np.ones(3),
            np.array([1 / 120, *10 ** rng.uniform(-2, -0.3, 2)]),
            rng.random() < 0.5,
        )

        def acceleration(x, v, u, gain):
            terms = sum(sign * TERMS[name][1](x, v, u) for name, sign in self.signs.items())
            return (gain * u - self.damping * v + size * terms) / (1 + self.swell * math.cos(x))

        for _ in range(steps):
            signs = np.where(rng.random(3) < flips, -signs, signs)
            pending.append(step(x + self.bend * math.sin(x) + 0.002 * signs[1], 4 * signs[0]))
            u, h = pending.pop(0), PERIOD / SUBSTEPS
            for substep in range(SUBSTEPS):
                gain = 1 + 0.08 * (
                    math.copysign(1, u * (x + v)) if is_spiteful else signs[2] * (-1) ** (substep // 3)
                )
                middle = acceleration(x + h / 2 * v, v + h / 2 * acceleration(x, v, u, gain), u, gain)
                x, v = x + h * (v + h / 2 * middle), v + h * middle
                peak = max(peak, abs(x), abs(v) / 1.5)
            if peak > 1.2:
                break
        return peak


def random_nonlinear(seed):
    """Three seeds in a row use every term."""
    rng, names = np.random.default_rng(seed), list(TERMS)
    chosen = np.random.default_rng(seed // 3).permutation(names)[seed % 3 :: 3]
    signs = {str(name): -1 if name in ("friction", "drag") else rng.choice([-1, 1]) for name in chosen}
    return NonlinearPlant(
        signs, round(rng.uniform(0, 1), 2), 0.15 * (seed % 2), 0.05 * (seed % 3 == 0), int(seed % 4 == 2)
    )
