"""The real C between an agent and a Gymnasium environment. docs/gymnasium.md is the manual."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.building.subject import Spec, subject_of
from bpcc.errors import InputError
from bpcc.step.interface import Status, flattened

try:
    import gymnasium
    from gymnasium import spaces
    from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper, utils
except ImportError as error:
    raise ImportError("bpcc.gym needs Gymnasium 1.1 or later: install bpcc with its extra `gym`") from error

Readings = Callable[[Any], Any]
_LAPSED = (
    "the readings contradict the spec, so the guarantee has lapsed until `reset`. "
    "Check the spec's `start` and units, and that no wrapper inside this one changes the observations."
)


class _Guard:
    """One filter, in the terms of an environment's spaces."""

    def __init__(
        self, design: Design, actions: spaces.Space, observations: spaces.Space, readings: Readings | None
    ) -> None:
        self._space, self._readings = actions, readings
        self._y: Any = None
        self._sensors = [sensor.name for sensor in design.plant.sensors]
        self._levels = _levels(design, actions)
        is_one_each = observations.shape is not None and np.prod(observations.shape) == len(self._sensors)
        if readings is None and not is_one_each:
            raise InputError(
                f"the spec measures {', '.join(self._sensors)}, but the observations are {observations}. "
                "Give `readings`, a function from an observation to those values."
            )
        self.filter = design.c_filter()

    def read(self, observation: Any, is_first: bool) -> None:
        given = self._readings(observation) if self._readings else observation
        if (y := flattened(given, len(self._sensors))) is None:
            raise InputError(
                f"`readings` must give a number for each of {', '.join(self._sensors)}, not {given!r}"
            )
        self._y = y
        if is_first:
            self.filter.reset()

    def applied(self, action: Any, counts: bool = True) -> Any:
        """One that does not count is for a step that only resets."""
        if self._y is None:
            raise gymnasium.error.ResetNeeded("call `reset` before `step`")
        found = self._filtered(action)
        if counts and self.filter.status & (Status.MODEL_VIOLATED | Status.BAD_MEASUREMENT):
            warnings.warn(_LAPSED, RuntimeWarning, stacklevel=1)
        return found

    def _filtered(self, action: Any) -> Any:
        space, levels = self._space, self._levels
        if not levels:
            return np.reshape(self.filter.step(self._y, action), space.shape or ()).astype(space.dtype)
        first, given = np.ravel(getattr(space, "start", 0)), flattened(action, len(levels))
        if given is None or any(
            at not in range(len(own)) for at, own in zip(given - first, levels, strict=True)
        ):
            raise InputError(f"the action {action!r} is not in {space}")
        results = np.ravel(
            self.filter.step(self._y, [own[int(at)] for at, own in zip(given - first, levels, strict=True)])
        )
        chosen = first + [abs(own - result).argmin() for own, result in zip(levels, results, strict=True)]
        return chosen.reshape(space.shape).astype(space.dtype)[()]


def _levels(design: Design, space: spaces.Space) -> list[Array]:
    """What each choice of a discrete space stands for. Raises InputError unless the space fits the inputs."""
    inputs, ports = design.plant.inputs, design.ports
    names = ", ".join(u.name for u in inputs)
    kinds = spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary
    if not isinstance(space, kinds) or np.prod(space.shape or ()) != len(inputs):
        raise InputError(
            f"the actions are {space}, but the spec needs one number or choice for each of {names}"
        )
    if not isinstance(space, spaces.Box):
        counts = (
            np.full(len(inputs), 2)
            if isinstance(space, spaces.MultiBinary)
            else np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        )
        for u, count in zip(inputs, counts, strict=True):
            if len(u.levels) != count:
                raise InputError(
                    f"the actions are {space}, so `{u.name}` needs {count} levels, and it has "
                    f"{len(u.levels) or 'a range'}. List them as in `input {u.name} in {{0, 1}}`."
                )
        return [np.sort(np.array(u.levels, float)) for u in inputs]
    if not np.can_cast(np.float32 if design.plant.precision == "float" else np.float64, space.dtype):
        raise InputError(
            f"actions of {space.dtype} would round the results of a filter in {design.plant.precision}"
        )
    ends = zip(inputs, ports.input_low, ports.input_high, space.low.flat, space.high.flat, strict=True)
    for u, low, high, least, most in ends:
        if low < least or high > most:
            raise InputError(
                f"the filter may set `{u.name}` anywhere in [{low:g}, {high:g}], but the environment "
                f"takes only [{least:g}, {most:g}]. Write the spec in its units, or rescale its actions."
            )
    return []


def _design(given: Design | Spec) -> Design:
    return subject_of(given, None).design(lambda _: None)


class FilterAction(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Passes each action through a filter. Each step's `info["bpcc"]` says what came of it.

    `design` may also be a build folder or a spec. `readings` maps an observation to the sensors' values.
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        return (
            _VectorFilterAction(env, *arguments, **keywords)
            if isinstance(env, VectorEnv)
            else super().__new__(cls)
        )

    def __init__(self, env: gymnasium.Env, design: Design | Spec, readings: Readings | None = None) -> None:
        design = _design(design)
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, design=design, readings=readings, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, env)
        self._guard = _Guard(design, env.action_space, env.observation_space, readings)
        self.filter = self._guard.filter

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._guard.read(observation, is_first=True)
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        applied = self._guard.applied(action)
        observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        self._guard.read(observation, is_first=False)
        status = self.filter.status
        own = {"applied": applied, "intervening": Status.INTERVENING in status, "status": int(status)}
        return observation, reward, terminated, truncated, info | {"bpcc": own}


class _VectorFilterAction(VectorWrapper):
    """A filter for each environment, which starts again when that does."""

    def __init__(self, env: VectorEnv, design: Design | Spec, readings: Readings | None = None) -> None:
        super().__init__(env)
        given = _design(design), env.single_action_space, env.single_observation_space, readings
        first = _Guard(*given)
        self._guards = [
            first,
            *(copy.deepcopy(first, {id(readings): readings}) for _ in range(env.num_envs - 1)),
        ]
        self._mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._ended = np.zeros(env.num_envs, bool)

    def _read(self, observations: Any, fresh: Array) -> None:
        each = utils.iterate(self.env.observation_space, observations)
        for guard, observation, is_first in zip(self._guards, each, fresh, strict=True):
            guard.read(observation, is_first)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        fresh = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        observations, info = self.env.reset(seed=seed, options=options)
        self._read(observations, fresh)
        self._ended &= ~fresh
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if len(actions) != self.num_envs:
            raise InputError(f"there are {self.num_envs} environments, but {len(actions)} actions")
        # The step after an episode's end only resets, so nothing is applied in it.
        acts = ~(self._ended & (self._mode == AutoresetMode.NEXT_STEP))
        applied = np.array(list(map(_Guard.applied, self._guards, actions, acts)))
        status = np.array([guard.filter.status for guard in self._guards], int) * acts
        observations, rewards, terminated, truncated, info = self.env.step(applied.copy())
        self._ended = terminated | truncated
        self._read(observations, self._ended if self._mode == AutoresetMode.SAME_STEP else ~acts)
        own = {"applied": applied, "intervening": status & Status.INTERVENING > 0, "status": status}
        return observations, rewards, terminated, truncated, info | {"bpcc": own, "_bpcc": acts}
