import numpy as np
import pytest

import bpcc

LAG = "input u in [-3, 3]\nx' = u - x\nmeasure x\nlimit |x| <= 1\nsample 50 ms\n"


def test_a_spec_or_a_build_stands_for_its_design(tmp_path):
    (tmp_path / "lag.bpc").write_text(LAG)
    first = bpcc.simulate(LAG, [3.0], steps=40, filter="reference")
    first.design.write(tmp_path / "build")
    for spec in (tmp_path / "lag.bpc", str(tmp_path / "build")):
        assert bpcc.simulate(spec, [3.0], steps=40, filter="reference").y == pytest.approx(first.y)
    with pytest.raises(bpcc.InputError, match="not int"):
        bpcc.simulate(3)


@pytest.mark.parametrize("value", [np.array([0.2]), np.array([[0.2]]), [0.2], np.float32(0.2)])
def test_one_number_may_come_in_an_array(example, value):
    run = bpcc.simulate(example("cruise"), lambda t, y: value, steps=3, filter=None)
    assert run.applied == pytest.approx([0.2] * 3)


@pytest.mark.parametrize("value", [np.array([0.2, 0.3]), [], None])
def test_anything_else_from_a_controller_is_refused(example, value):
    with pytest.raises(bpcc.InputError, match="not one number"):
        bpcc.simulate(example("cruise"), lambda t, y: value, steps=3, filter=None)


def test_a_signal_far_from_a_one_sided_limit_uses_none_of_it(example):
    assert bpcc.simulate(example("heater"), [0.0], steps=2, filter=None).worst_shares == pytest.approx((0,))
