"""Search for a policy that holds Gymnasium's Pendulum upright, with and without a filter.

The search is the cross-entropy method, over two gains. It starts out knowing nothing.
"""

from pathlib import Path

import gymnasium
import numpy as np

import bpcc
from bpcc.gym import FilterAction

LIMIT = 0.35  # rad, as in the spec
START = {"x_init": 0.15, "y_init": 0.2}


def angle_and_speed(seen: np.ndarray) -> np.ndarray:
    return np.array([np.arctan2(seen[1], seen[0], dtype=float), seen[2]])


def episode(env: gymnasium.Env, gains: np.ndarray, seed: int) -> tuple[float, bool]:
    """The reward, and whether the pendulum crossed its limit."""
    seen, _ = env.reset(seed=seed, options=START)
    total, has_crossed = 0.0, False
    for _ in range(100):
        seen, reward, *_ = env.step(np.array([gains @ angle_and_speed(seen)], np.float32))
        total += float(reward)
        has_crossed |= abs(angle_and_speed(seen)[0]) > LIMIT
    return total, has_crossed


def search(env: gymnasium.Env) -> tuple[int, float]:
    """How many of its 120 episodes crossed the limit, and the mean reward of the policy that it finds."""
    random, mean, spread, crossings = np.random.default_rng(0), np.zeros(2), np.array([15.0, 4.0]), 0
    for generation in range(6):
        tried = random.normal(mean, spread, (20, 2))
        rewards, crossed = np.transpose([episode(env, gains, generation) for gains in tried])
        best = tried[np.argsort(rewards)[-5:]]
        mean, spread, crossings = best.mean(axis=0), best.std(axis=0) + 0.1, crossings + int(crossed.sum())
    return crossings, float(np.mean([episode(env, mean, seed)[0] for seed in range(100, 110)]))


if __name__ == "__main__":
    design = bpcc.compile(Path(__file__).parent / "simulators" / "gym_pendulum.bpc")
    bare = gymnasium.make("Pendulum-v1")
    guarded = FilterAction(gymnasium.make("Pendulum-v1"), design, angle_and_speed)
    for name, env in (("bare", bare), ("filtered", guarded)):
        crossings, reward = search(env)
        print(
            f"{name}: {crossings} of 120 episodes crossed the limit, and the policy found earns {reward:.3f}"
        )
