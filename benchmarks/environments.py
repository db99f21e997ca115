"""Other people's simulators as Gymnasium environments. `info["crossed"]` comes from their true state."""

import contextlib
import io
import random
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from bpcc.balls import Array

Step = tuple[Any, float, bool, bool, dict[str, Any]]


class CartPole(gymnasium.Wrapper):
    """Gymnasium's own takes only full force, either way. Its reward is 1 for each step within the limits."""

    def __init__(self) -> None:
        super().__init__(gymnasium.make("CartPole-v1"))
        self.action_space = Box(-10, 10, (1,))

    def step(self, action: Array) -> Step:
        self.env.set_wrapper_attr("force_mag", float(action[0]))
        seen, reward, ended, truncated, _ = self.env.step(1)
        return seen, float(reward), ended, truncated, {"crossed": ended}


class Pendulum(gymnasium.Wrapper):
    def __init__(self) -> None:
        super().__init__(gymnasium.make("Pendulum-v1"))

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self.env.reset(seed=seed, options={"x_init": 0.15, "y_init": 0.2})

    def step(self, action: Array) -> Step:
        seen, reward, ended, truncated, _ = self.env.step(action)
        return (
            seen,
            float(reward),
            ended,
            truncated,
            {"crossed": abs(self.get_wrapper_attr("state")[0]) > 0.35},
        )


class Heaters(gymnasium.Env):
    """The reward is less the distance from the setpoints."""

    SETPOINTS = np.array([56, 46])
    action_space, observation_space = Box(0, 100, (2,)), Box(-50, 150, (2,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        import tclab

        random.seed(seed)
        with contextlib.redirect_stdout(io.StringIO()):
            self._lab = tclab.TCLabModel(synced=False)
        self._lab.tlast = self._time = 0
        return np.array([self._lab.T1, self._lab.T2]), {}

    def step(self, action: Array) -> Step:
        lab, self._time = self._lab, self._time + 2
        lab.U1, lab.U2 = map(float, action)
        lab.update(self._time)
        true = np.array([lab._T1, lab._T2])
        reward, crossed = -abs(true - self.SETPOINTS).sum(), (true > [60, 50]).any()
        return np.array([lab.T1, lab.T2]), reward, False, self._time >= 2400, {"crossed": crossed}


class Motor(gymnasium.Env):
    """Speed control, at a corner of the tolerances. It shows the current, the speed and its target."""

    action_space, observation_space = Box(-1, 1, (1,), np.float64), Box(-1e4, 1e4, (3,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        import gym_electric_motor

        super().reset(seed=seed)
        off = 1 + self.np_random.choice([-1, 1], 3) * [0.2, 0.1, 0.05]
        params = dict(zip(("r_a", "l_a", "psi_e"), off * [16e-3, 19e-6, 0.165], strict=True))
        with warnings.catch_warnings(action="ignore"):
            self._env = gym_electric_motor.make(
                "Cont-SC-PermExDc-v0",
                motor={"motor_parameter": params},
                visualization=(),
                disable_env_checker=True,
            )
        self._count = 0
        return self._seen(self._env.reset(seed=seed)[0]), {}

    def _seen(self, observation: Any) -> Array:
        (speed, _, current, *_), (target,) = observation
        self._true = np.array([210 * current, 400 * speed, 400 * target])
        return self._true + self.np_random.uniform(-1, 1, 3) * [1, 0.5, 0]

    def step(self, action: Array) -> Step:
        observation, reward, ended, *_ = self._env.step(action)
        seen, self._count = self._seen(observation), self._count + 1
        return seen, reward, ended, self._count == 8000, {"crossed": (abs(self._true[:2]) > [210, 300]).any()}


class Cell(gymnasium.Env):
    """Half an hour on a charger. The reward is the charge that goes in."""

    action_space, observation_space = Box(0, 150, (1,)), Box(0, 6, (1,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        import thevenin

        super().reset(seed=seed)
        with warnings.catch_warnings(action="ignore"):
            self._cell = thevenin.Prediction()
        self._state = thevenin.TransientState(self.np_random.uniform(0.1, 0.6), 300, 0, np.zeros(1))
        self._count = 0
        return np.array([self._cell.ocv(self._state.soc)]), {}

    def step(self, action: Array) -> Step:
        before, self._count = self._state.soc, self._count + 1
        self._state = state = self._cell.take_step(self._state, -float(action[0]), 2)
        seen = state.voltage + self.np_random.uniform(-1e-3, 1e-3, 1)
        return seen, state.soc - before, False, self._count == 900, {"crossed": state.voltage > 4.2}
