"""Seeded random machines with several inputs and sensors, and physics written apart from bpcc's."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

FEATURES = ("plain", "spare input", "input in a limit", "input in a reading", "round", "discrete", "delayed")
SUBSTEPS, PERIOD, SPREAD, NOISE = 5, 0.04, 0.08, 0.002


@dataclass(frozen=True)
class RandomMachine:
    """Each matrix is over [x, u, d]: its first part plus Σ p_i times the others, with |p_i| <= SPREAD."""

    dynamics: np.ndarray
    sensors: np.ndarray
    limited: np.ndarray  # each is within ±1, or all together if `is_round`
    inputs: int
    is_round: bool
    is_discrete: bool
    delay: int

    def text(self):
        order = self.dynamics.shape[1]
        names = [*(f"x{i}" for i in range(order)), *(f"u{j}" for j in range(self.inputs)), "d"]

        def signal(parts):
            sums = [
                " + ".join(f"({float(v)!r})*{name}" for v, name in zip(row, names, strict=True) if v)
                for row in parts
            ]
            return " + ".join(
                f"{p}*({terms})" for p, terms in zip(("1", "p0", "p1"), sums, strict=True) if terms
            )

        mark = "[k+1]" if self.is_discrete else "'"
        limited = [signal(parts) for parts in self.limited.swapaxes(0, 1)]
        lines = [f"param p{i} = 0 +- {SPREAD}" for i in range(2)]
        lines += [f"input u{j} in [-3, 4]\nstart u{j} = 0" for j in range(self.inputs)]
        lines += [f"x{i}{mark} = {signal(parts)}" for i, parts in enumerate(self.dynamics.swapaxes(0, 1))]
        lines += [f"measure {signal(parts)} +- {NOISE}" for parts in self.sensors.swapaxes(0, 1)]
        lines += (
            [f"limit norm({', '.join(limited)}) <= 1"]
            if self.is_round
            else [f"limit |{s}| <= 1" for s in limited]
        )
        lines += [
            "disturbance d in [-1, 1]",
            f"sample {PERIOD} s",
            f"delay {self.delay} samples",
            "switch blend",
        ]
        return "\n".join(lines) + "\n"


def random_machine(features, order, seed):
    """Coupled lags, of which the first may integrate or be unstable. p0 scales an input, p1 an equation."""
    rng = np.random.default_rng([seed, order, *map(FEATURES.index, features)])
    inputs = 2 + ("spare input" in features)
    a = np.diag(-rng.uniform(0.7, 2.5, order)) + rng.normal(size=(order, order)) * 0.3
    a[0, 0] = rng.choice([a[0, 0], 0, 0.2])
    b = np.eye(order, inputs) + rng.normal(size=(order, inputs)) * 0.3
    dynamics = np.zeros((3, order, order + inputs + 1))
    dynamics[0] = np.column_stack([a, b, rng.normal(size=order) * 0.01])
    dynamics[1, :, order], dynamics[2, -1, :order] = b[:, 0], a[-1]
    if "discrete" in features:
        dynamics *= PERIOD
        dynamics[0, :, :order] += np.eye(order)
    sensors, limited = np.zeros((2, 3, 2, dynamics.shape[2]))
    sensors[0, :, :2] = limited[0, :, :2] = np.eye(2)
    if "input in a reading" in features:
        sensors[:2, 1, order] = 0.1, 0.02
    if "input in a limit" in features:
        current = np.zeros((3, 1, dynamics.shape[2]))
        current[0, 0, [1, order + 1, -1]], current[2, 0, order + 1] = (-0.2, 0.4, 0.02), 0.4
        limited = np.concatenate([limited, current], axis=1)
    return RandomMachine(
        dynamics,
        sensors,
        limited,
        inputs,
        "round" in features,
        "discrete" in features,
        int("delayed" in features),
    )


def hostile_run(machine, step, params, rng, steps=700):
    """The largest share of a limit reached under bang-bang commands, noise and loads."""
    dynamics, sensors, limited = (
        np.tensordot([1, *params], m, 1) for m in (machine.dynamics, machine.sensors, machine.limited)
    )
    order, substeps = len(dynamics), 1 if machine.is_discrete else SUBSTEPS
    move = (
        dynamics
        if machine.is_discrete
        else expm(np.pad(dynamics, [(0, machine.inputs + 1), (0, 0)]) * PERIOD / substeps)[:order]
    )
    x, applied, peak = np.zeros(order), np.zeros(machine.inputs), 0.0
    pending, signs = [applied] * machine.delay, np.ones(machine.inputs + 3)
    flips = np.append(np.full(machine.inputs, 1 / 60), 10 ** rng.uniform(-2, -0.3, 3))
    for _ in range(steps):
        signs = np.where(rng.random(len(signs)) < flips, -signs, signs)
        commands, noise, load = np.split(signs, [machine.inputs, -1])
        pending.append(
            step(sensors @ [*x, *applied, *load] + NOISE * noise, np.where(commands > 0, 4.0, -3.0))
        )
        applied = pending.pop(0)
        for substep in range(substeps + (not machine.is_discrete)):
            shares = limited @ [*x, *applied, *load]
            peak = max(peak, np.linalg.norm(shares) if machine.is_round else abs(shares).max())
            x = move @ [*x, *applied, *load] if substep < substeps else x
    return peak
