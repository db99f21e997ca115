"""The filter on simulators that are not ours: python -m benchmarks.simulators [NAME ...]

It needs the extra `simulators`, and exits 1 unless the filter keeps every limit and 95% of the reward.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import gymnasium
import numpy as np

import bpcc
from benchmarks import environments
from benchmarks.markdown import print_header, print_row
from bpcc.balls import Array
from bpcc.gym import FilterAction, Readings

Policy = Callable[[Array], Array]
EXAMPLES = Path(__file__).parents[1] / "examples"
_EPISODES, _LEAST_SHARE = 6, 0.95


@dataclass(frozen=True)
class Case:
    spec: str
    env: Callable[[], gymnasium.Env]
    sensible: Callable[[], Policy]
    readings: Readings | None = None


def _pi(gain: float, rate: float, low: float, high: float) -> Policy:
    """Of an error. `rate` is the integral's gain for each sample."""
    integral = 0.0

    def output(error: Array) -> Array:
        nonlocal integral
        wanted = gain * error + integral
        integral = integral + rate * error * (wanted == (clipped := np.clip(wanted, low, high)))
        return clipped

    return output


def _cart() -> Policy:
    """Balances the pole, and takes the cart from side to side."""
    targets = iter(1.5 * np.sin(np.arange(500) / 50))
    return lambda seen: np.dot([[2, 3.5, 38, 9]], seen - [next(targets), 0, 0, 0])


def _angle_and_speed(seen: Array) -> Array:
    return np.array([np.arctan2(seen[1], seen[0], dtype=float), seen[2]])


def _heaters() -> Policy:
    control = _pi(6, 0.08, 0, 100)
    return lambda seen: control(environments.Heaters.SETPOINTS - seen)


def _motor() -> Policy:
    """A speed loop asks a current loop for up to 170 A."""
    speed, current = _pi(20, 0.02, -170, 170), _pi(0.001, 0.0001, -1, 1)
    return lambda seen: current(speed(seen[2:].clip(-280, 280) - seen[1]) - seen[0]) + 0.165 * seen[1] / 60


def _charger() -> Policy:
    control = _pi(500, 500, 0, 150)
    return lambda seen: control(4.19 - seen)


CASES = {
    "CartPole": Case("simulators/gym_cart_pole", environments.CartPole, _cart),
    "Pendulum": Case(
        "simulators/gym_pendulum",
        environments.Pendulum,
        lambda: lambda seen: np.dot([[-18, -4]], _angle_and_speed(seen)),
        _angle_and_speed,
    ),
    "TCLab": Case("simulators/lab_heaters", environments.Heaters, _heaters),
    "gym-electric-motor": Case("machines/dc_drive", environments.Motor, _motor, lambda seen: seen[:2]),
    "thevenin": Case("simulators/cell_charger", environments.Cell, _charger),
}


def _attack(env: gymnasium.Env, seed: int) -> Policy:
    """Full input one way, then the other, and from the third episode on in spells of random length."""
    space, random = env.action_space, np.random.default_rng(seed)
    assert isinstance(space, gymnasium.spaces.Box)
    action, turns = [space.high, space.low][seed % 2], 0.0 if seed < 2 else 0.2 ** (seed - 1)

    def policy(_: Array) -> Array:
        nonlocal action
        action = np.where(random.random(space.shape) < turns, space.low + space.high - action, action)
        return action

    return policy


def _episodes(env: gymnasium.Env, policies: Callable[[int], Policy]) -> tuple[float, int, int, float]:
    """The mean reward, the episodes that crossed a limit, those with an alarm, and the changed steps."""
    total, crossed, statuses = 0.0, set(), list[tuple[int, int]]()
    for seed in range(_EPISODES):
        (seen, _), policy, is_over = env.reset(seed=seed), policies(seed), False
        while not is_over:
            seen, reward, ended, truncated, info = env.step(policy(seen))
            total, is_over = total + float(reward), ended or truncated
            crossed |= {seed} if info["crossed"] else set()
            statuses.append((seed, info.get("bpcc", {}).get("status", 0)))
    alarms = {seed for seed, status in statuses if status > bpcc.Status.INTERVENING}
    return (
        total / _EPISODES,
        len(crossed),
        len(alarms),
        float(np.mean([bool(status) for _, status in statuses])),
    )


def main(names: list[str]) -> int:
    print_header(
        [
            "simulator",
            "crossed, bare",
            "crossed, filtered",
            "alarms",
            "reward, bare",
            "reward, filtered",
            "kept",
            "steps changed",
        ]
    )
    return sum(not _passes(name, CASES[name]) for name in names or CASES)


def _passes(name: str, case: Case) -> bool:
    bare, guarded = (
        case.env(),
        FilterAction(case.env(), bpcc.compile(EXAMPLES / f"{case.spec}.bpc"), case.readings),
    )
    (_, crossed_bare, *_), (_, crossed, alarms, _) = (
        _episodes(env, lambda seed: _attack(bare, seed)) for env in (bare, guarded)
    )
    (before, *_), (after, more, further, changed) = (
        _episodes(env, lambda _: case.sensible()) for env in (bare, guarded)
    )
    kept = after / before if before > 0 else before / after
    print_row(
        [
            name,
            crossed_bare,
            crossed + more,
            alarms + further,
            f"{before:.4g}",
            f"{after:.4g}",
            f"{kept:.1%}",
            f"{changed:.1%}",
        ]
    )
    return kept >= _LEAST_SHARE and not crossed + more + alarms + further


if __name__ == "__main__":
    sys.exit(bool(main(sys.argv[1:])))
