"""The wrapper, on a heater that is written apart from its spec."""

import copy
import pickle
import re
import runpy
from functools import cache, partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

import bpcc
from bpcc.gym import FilterAction

pytestmark = pytest.mark.chooses
SPEC = """param rise = 100 +- 10%
input power in {}
temp' = (20 + rise*power - temp) / 30
measure temp +- 0.01
limit temp <= 60
start temp in [15, 30]
sample 1 s
"""
KINDS = {
    "box": (spaces.Box(0, 1, (1,)), "[0, 1]", np.ones(1, np.float32)),
    "discrete": (spaces.Discrete(3, start=5), "{1, 0, 0.5}", 7),
    "binary": (spaces.MultiBinary(1), "{0, 1}", np.ones(1, np.int8)),
}


@cache
def design(power="[0, 1]"):
    return bpcc.compile(SPEC.format(power))


class Heater(gymnasium.Env):
    def __init__(self, actions=KINDS["box"][0], shown=1):
        self.action_space, self.observation_space = actions, spaces.Box(0, 200, (shown,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.temp, self.count = self.np_random.uniform(15, 30), 0
        return self.seen(), {}

    def seen(self):
        return np.full(self.observation_space.shape, self.temp, np.float32)

    def step(self, action):
        assert self.action_space.contains(action)
        level = 20 + 109 * (
            (action - 5) / 2 if isinstance(self.action_space, spaces.Discrete) else float(action[0])
        )
        self.temp, self.count = level + (self.temp - level) * np.exp(-1 / 30), self.count + 1
        return self.seen(), self.temp, False, self.count == 40, {"own": 1}


gymnasium.register("Heater-v0", Heater)


def guarded(kind="box"):
    return FilterAction(gymnasium.make("Heater-v0", actions=KINDS[kind][0]), design(KINDS[kind][1]))


@pytest.mark.filterwarnings("ignore:.*(unwrapped|normalized)")
@pytest.mark.parametrize("kind", KINDS)
def test_it_passes_the_checker_and_keeps_the_limit(kind):
    check_env(env := guarded(kind))
    for seed in range(2):
        env.reset(seed=seed)
        steps = [env.step(KINDS[kind][2]) for _ in range(40)]
        first, last = steps[0][4], steps[-1][4]["bpcc"]
        assert first["own"] == 1 and first["bpcc"] == {
            "applied": KINDS[kind][2],
            "intervening": False,
            "status": 0,
        }
        assert 56 < max(step[1] for step in steps) <= 60 and env.action_space.contains(last["applied"])
        assert {step[4]["bpcc"]["status"] for step in steps} == {0, bpcc.Status.INTERVENING}


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("kind", ["box", "discrete"])
def test_vector_environments_wrapped_inside_or_outside_agree(kind, mode):
    actions, power, full = KINDS[kind]
    inside = SyncVectorEnv([partial(guarded, kind)] * 3, autoreset_mode=mode)
    outside = FilterAction(SyncVectorEnv([partial(Heater, actions)] * 3, autoreset_mode=mode), design(power))
    assert np.array_equal(inside.reset(seed=1)[0], outside.reset(seed=1)[0])
    for _ in range(100):
        (a, *_, own), (b, *_, info) = (each.step(np.array([full] * 3)) for each in (inside, outside))
        assert np.array_equal(a, b) and b.max() <= 60 and info["bpcc"]["status"].max() <= 1
        if "bpcc" in own:
            assert np.array_equal(own["bpcc"]["intervening"], info["bpcc"]["intervening"])


def test_it_runs_in_other_processes():
    envs = AsyncVectorEnv([partial(FilterAction, Heater(), design())] * 2)
    envs.reset(seed=0)
    hottest = max(envs.step(np.ones((2, 1), np.float32))[0].max() for _ in range(39))
    envs.close()
    assert 56 < hottest <= 60


def test_a_copy_goes_on_by_itself():
    env = guarded()
    env.reset(seed=0)
    for _ in range(12):
        env.step([1])
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    assert len({tuple(each.step([1])[1] for _ in range(20)) for each in copies}) == 1


@pytest.mark.parametrize(
    ("env", "power", "message"),
    [
        (Heater(spaces.Box(-1, 0.5, (1,))), "[0, 1]", r"takes only \[-1, 0.5\]"),
        (Heater(spaces.Box(0, 1, (2,))), "[0, 1]", "one number or choice for each of power"),
        (Heater(spaces.Dict(a=spaces.Discrete(2))), "[0, 1]", "one number or choice"),
        (Heater(spaces.Box(0, 1, (1,), int)), "[0, 1]", "would round"),
        (Heater(spaces.Discrete(2)), "[0, 1]", "needs 2 levels, and it has a range"),
        (Heater(spaces.Discrete(3)), "{0, 1}", "needs 3 levels, and it has 2"),
        (Heater(shown=2), "[0, 1]", "Give `readings`"),
    ],
)
def test_a_space_that_does_not_fit_is_named(env, power, message):
    with pytest.raises(bpcc.InputError, match=message):
        FilterAction(env, design(power))


def test_a_lapse_of_the_guarantee_is_warned_of():
    env = FilterAction(Heater(), design(), lambda seen: seen + 20)
    env.reset(seed=0)
    with pytest.warns(RuntimeWarning, match="contradict the spec"):
        assert env.step(KINDS["box"][2])[-1]["bpcc"]["status"] & bpcc.Status.MODEL_VIOLATED


def test_readings_and_actions_are_checked():
    with pytest.raises(bpcc.InputError, match="a number for each of temp"):
        FilterAction(Heater(shown=2), design(), lambda seen: seen).reset()
    env = FilterAction(Heater(shown=2), design(), lambda seen: seen[1])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([1])
    env.reset()
    assert env.step([np.nan])[4]["bpcc"] == {"applied": 0, "intervening": True, "status": 3}
    (env := guarded("discrete")).reset()
    with pytest.raises(bpcc.InputError, match="not in Discrete"):
        env.step(4)


def test_a_search_behind_the_filter_crosses_no_limit_and_ends_as_well(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples/policy_search.py"), run_name="__main__")
    bare, filtered = np.array(re.findall(r": (\d+) of .* (\S+)", capsys.readouterr().out), float)
    assert bare[0] > 10 and filtered[0] == 0 and filtered[1] > 1.2 * bare[1]
