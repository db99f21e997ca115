"""The usable range of seeded random plants, beside that of a plain clamp on the input.

python -m benchmarks.random_range [PLANTS OF EACH KIND]
"""

import sys
from collections.abc import Callable

import numpy as np

import bpcc
from benchmarks.markdown import print_header, print_row
from bpcc.model.analysis.clamp import clamp_shares
from bpcc.model.analysis.exercises import Course

_NOTICEABLE = 0.01  # of the range
_Draw = Callable[[float, float], float]


def _lags(draw: _Draw) -> str:
    others = "".join(f"*({draw(0.1, 1)}*s + 1)" for _ in range(round(draw(1, 4))))
    return f"K / ((T*s + 1){others})"


def _resonant(draw: _Draw) -> str:
    return f"K / ((T^2*s^2 + {draw(0.15, 1.2)}*T*s + 1)*({draw(0.1, 2)}*s + 1))"


def _undershooting(draw: _Draw) -> str:
    return f"K*(1 - {draw(0.1, 0.8)}*s) / ((T*s + 1)*({draw(0.3, 1)}*s + 1)*({draw(0.1, 1)}*s + 1))"


def _integrating(draw: _Draw) -> str:
    return f"K / (s*(T*s + 1)*({draw(0.05, 0.5)}*s + 1))"


def _integrating_with_a_pair(draw: _Draw) -> str:
    return f"K*({draw(2, 8)}*s + 1) / ({draw(2, 8)}*s*(T^2*s^2 + {draw(0.5, 1.4)}*T*s + 1))"


def _unstable(draw: _Draw) -> str:
    return f"K / ((T*s - 1)*({draw(0.05, 0.25)}*s + 1))"


KINDS: list[Callable[[_Draw], str]] = [
    _lags,
    _resonant,
    _undershooting,
    _integrating,
    _integrating_with_a_pair,
    _unstable,
]


def random_spec(kind: Callable[[_Draw], str], seed: int) -> str:
    """Time is in units of the uncertain time constant, and the limit is 1."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def draw(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    return f"""
        param K = 1 +- {draw(3, 20)}%
        param T = 1 +- {draw(3, 20)}%
        input u in 0 +- {draw(1.5, 5)}
        disturbance d in 0 +- {draw(0.003, 0.04)}
        plant y = {kind(draw)} * (u + d)
        measure y +- {draw(0.001, 0.01)}
        limit |y| <= 1
        sample {draw(0.01, 0.05)} s
        switch blend
    """


def holds(spec: str) -> tuple[float, float]:
    """Of bpcc, where no design counts as 0, and of the clamp, which is 0 unless the plant is stable."""
    plant = bpcc.read_plant(spec)
    clamp = float(clamp_shares(plant, plant.realisation, Course(plant, plant.realisation))[0])
    try:
        return bpcc.compile(spec, explain=False).search.hold, clamp
    except bpcc.NoDesignError:
        return 0.0, clamp


def _spread(shares: np.ndarray) -> str:
    return " / ".join(f"{share:.2f}" for share in np.quantile(shares, [0, 0.5, 1])) if shares.any() else ""


def main(count: int) -> None:
    print_header(["kind", "bpcc", "clamp", "no design", "below the clamp"])
    for kind in KINDS:
        ours, clamps = np.array([holds(random_spec(kind, seed)) for seed in range(count)]).T
        counts = (f"{lost.sum()} of {count}" for lost in (ours == 0, ours < clamps - _NOTICEABLE))
        print_row([kind.__name__.strip("_").replace("_", " "), _spread(ours), _spread(clamps), *counts])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 8)
