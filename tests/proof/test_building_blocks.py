from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flint import arb
from scipy.linalg import expm

from bpcc.balls import approximate, ball, high_precision, is_positive_definite, upper
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.ellipsoids import Reach, UnstableError, cover, covering_scale, sum_support, support
from bpcc.proof.sampling.flow import exponential_flow, halvings_for
from bpcc.step.counts import Count, Step

RINGING = np.array([[0.9, 0.3], [-0.2, 0.95]])


@pytest.fixture(autouse=True)
def precise():
    with high_precision():
        yield


def test_definiteness_must_hold_for_the_whole_ball():
    assert is_positive_definite(ball([[2, 1], [1, 1]]))
    assert not is_positive_definite(ball([[1, 1], [1, 1]]))
    assert not is_positive_definite(np.array([[arb(2), arb(1)], [arb(1), arb(1, 0.6)]]))


def test_a_nan_cannot_hide_in_a_maximum():
    with pytest.raises(ArithmeticError):
        upper(np.array([arb(1), arb("nan")]))


@pytest.mark.parametrize("matrix", [[[0, 1], [-9, -0.1]], [[-1, 50], [-3e3, -1e5]], [[2, 0], [1, 0]]])
def test_a_flow_holds_the_exponential_inside_each_cell(matrix):
    matrix = np.array(matrix, float)
    flow = exponential_flow(ball(matrix), ball(0.5), halvings_for(matrix, 0.5))
    times, values, bends = map(approximate, (flow.times, flow.values, flow.bends))
    assert times[-1] == 0.5
    gaps = np.array(
        [
            abs(expm(matrix * t) - (a + b) / 2)
            for t, a, b in zip((times[1:] + times[:-1]) / 2, values, values[1:], strict=False)
        ]
    )
    assert (gaps <= bends + 1e-12).all()
    assert gaps.max() > 0.5 * bends.max()


def test_peak_to_peak_is_sound_and_tighter_than_an_invariant_ellipsoid():
    columns, rows = np.array([[1.0, 0.0], [0.5, 0.2]]), np.array([[1.0, 0.0], [0.3, -1.0]])
    exact = sum(abs(rows @ np.linalg.matrix_power(RINGING, t) @ columns).sum(axis=1) for t in range(2000))
    reach = Reach(ball(RINGING), ball(0.96), np.eye(2))
    parts = np.array(reach.peak_to_peak(ball(columns)))
    summed = approximate(sum_support(ball(rows), parts))
    assert (exact <= summed).all() and (summed < 1.15 * exact).all()
    assert (summed <= approximate(support(ball(rows), cover(parts, np.eye(2))))).all()
    assert (summed < approximate(support(ball(rows), reach.invariant(ball(columns))))).all()


@pytest.mark.parametrize("decay", [0.9, 1.0, -0.5])
def test_a_rate_that_the_filter_does_not_have_is_refused(decay):
    with pytest.raises(UnstableError):
        Reach(ball(RINGING), ball(decay), np.eye(2))


def test_the_bound_on_a_sum_holds_in_float():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(400):
        ideal, values = rng.normal(size=(1, 3)), rng.normal(size=3).astype(np.float32)
        emitted = ideal.astype(np.float32)
        computed = emitted[0, 0] * values[0] + emitted[0, 1] * values[1] + emitted[0, 2] * values[2]
        exact = sum(Fraction(c) * Fraction(float(v)) for c, v in zip(ideal[0], values, strict=True))
        bound = replace(ARITHMETIC["float"], counts={Step.SEEN: Count(3, 0, 5)}).sum_error(
            Step.SEEN, ball(emitted.astype(float)), ball(ideal), ball(abs(values).astype(float))
        )
        ratios.append(abs(Fraction(float(computed)) - exact) / float(bound[0]))
    assert 0.3 < max(ratios) <= 1


def test_a_start_error_too_thin_to_tighten_is_still_held():
    with high_precision():
        matrix = ball(np.diag([0.9, 0.5])) + np.array([[0, arb(0, 1e-4)], [arb(0, 1e-4), 0]])
        start = ball(np.diag([1.0, 1e-30]))
        found = Reach(matrix, arb(0.9), np.eye(2)).shrinking_from(start)
        with pytest.raises(ArithmeticError, match="too thin"):
            covering_scale(start, found)
    assert np.diag(approximate(found)) == pytest.approx([10, 1e-9 / (1 - 0.25 / 0.9)], rel=1e-3)
