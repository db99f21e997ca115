"""What a notebook does with a filter: copy it, pickle it, ask it, and step many."""

import copy
import pickle

import numpy as np
import pytest
import scipy.signal

import bpcc
from bpcc.firmware import observing
from bpcc.model.from_control import spec_from_system


@pytest.fixture(params=["qube_servo", "docking", "charger"])
def pushed(request, example):
    design = example(request.param)
    return design, bpcc.simulate(design, "step", steps=300)


@pytest.mark.parametrize("kind", ["c_filter", "reference_filter"])
def test_copies_go_on_alike_and_asking_changes_nothing(pushed, kind):
    design, run = pushed
    guard, samples = getattr(design, kind)(), list(zip(run.readings, run.commands, strict=True))
    for sample in samples[:150]:
        guard.step(*sample)
    copies = copy.copy(guard), copy.deepcopy(guard), pickle.loads(pickle.dumps(guard))
    results = []
    for sample in samples[150:]:
        passes = guard.would_pass(*sample)
        results.append(guard.step(*sample))
        assert passes == (not guard.status & bpcc.Status.INTERVENING)
    assert not guard.would_pass(samples[-1][0], np.nan * samples[-1][1])
    for each in copies:
        assert np.array_equal([each.step(*sample) for sample in samples[150:]], results)


def test_a_batch_is_its_filters_one_by_one(pushed):
    design, run = pushed
    batch = design.c_filter().batch(2)
    for y, u, applied in zip(run.y, run.wanted, run.applied, strict=True):
        assert np.array_equal(batch.step([y, y * np.nan], [u, u])[0], applied)
    assert (batch.status & bpcc.Status.BAD_MEASUREMENT).tolist() == [0, 4]
    batch.reset([False, True])
    assert batch.status.tolist() == [run.status[-1], 0]
    with pytest.raises(bpcc.InputError, match="y must have 2 rows"):
        batch.step(run.y[:3], run.wanted[:2])


def test_observing_in_c_is_observing_in_python(pushed, monkeypatch):
    design, run = pushed
    wanted = design.reference_filter().observe_all(run.readings, run.inputs)
    monkeypatch.delattr("bpcc.design.stepping.Reference.observe_all")  # so that it cannot fall back
    found = observing.observer(design)(run.readings, run.inputs)
    assert found[:, :-1] == pytest.approx(
        wanted[:, :-1], abs=0.02 * wanted[:, run.readings.shape[1]].max(), rel=0.01
    )


def test_any_kind_of_number_steps_and_anything_else_is_named(example):
    guard = example("cruise").c_filter()
    assert guard.step(np.float32(20), np.array([0.25])) == guard.step([20], 0.25) == 0.25
    with pytest.raises(bpcc.InputError, match="u_wanted must be 1 number"):
        guard.step(20, [0.1, 0.2])


def test_zeros_poles_and_a_gain_are_a_system():
    systems = (
        scipy.signal.ZerosPolesGain([], [-1 + 2j, -1 - 2j], 5),
        scipy.signal.TransferFunction([5], [1, 2, 5]),
    )
    assert len({spec_from_system(each, input=1, limits=0.5, sample=0.01) for each in systems}) == 1
