from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.paper.barrier import Multipliers
from bpcc.paper.plant import paper_plant


def test_the_example_is_read_as_the_paper_writes_it(spec):
    plant = paper_plant(bpcc.read_plant(spec("mass_spring")))
    ends = sorted(np.concatenate(plant.columns_at(delta)).round(6).tolist() for delta in plant.vertices)
    assert ends == [[-11, 0, 11, 0], [-9, 0, 9, 0]]
    assert (plant.disturbance_bound, plant.input_bound) == (0.05, 10)
    assert plant.limit_rows.tolist() == [[0, 0.5], [0.5, 0]]


def test_explicit_directions_give_the_same_polytope(spec):
    plant = paper_plant(bpcc.read_plant(spec("directions")))
    first, second = np.array([-0.3, 0, 0.15, 0]), np.array([0, 0, 0.4, 0.1])
    expected = [[-4, 0, 6, 1] + a * first + b * second for a in (-1, 1) for b in (-1, 1)]
    found = [np.concatenate(plant.columns_at(delta)) for delta in plant.vertices]
    np.testing.assert_allclose(sorted(map(tuple, found)), sorted(map(tuple, expected)), atol=1e-6)


def test_the_example_reaches_the_papers_figures(paper_design):
    design = paper_design("mass_spring")
    assert 2.76 <= design.pair.log_volume <= np.log(16)
    assert design.error_radius <= 0.06
    peak = design.identifier.error_gain(design.pair.error_metric, np.linspace(0, 5, 500)).max()
    assert 0.5 * design.error_radius < 0.05 * peak <= design.error_radius


def test_the_barrier_falls_between_the_residual_and_one(paper_design, name):
    """The definition itself, at random points and the worst δ and w."""
    design = paper_design(name)
    plant, pair = design.plant, design.pair
    points = np.random.default_rng(0).normal(size=(5000, 4)) @ np.linalg.inv(np.linalg.cholesky(pair.matrix))
    points /= pair.value(points[:, :2], points[:, 2:])[:, None]
    assert abs(points[:, :2] @ plant.limit_rows.T).max() <= 1
    assert abs(points[:, 2:] @ pair.controller_output).max() <= plant.input_bound
    points *= pair.residual
    state, controller = points[:, :2], points[:, 2:]
    for delta in plant.vertices:
        output_column, input_column = plant.columns_at(delta)
        for w in (-plant.disturbance_bound, plant.disturbance_bound):
            y, u = state[:, 1:] + w, controller @ pair.controller_output[:, None]
            rates = np.hstack([
                state @ plant.shift.T + y * output_column + u * input_column,
                controller @ pair.controller_state.T + y * pair.controller_input,
            ])  # fmt: skip
            assert (points @ pair.matrix * rates).sum(axis=1).max() < 0


def test_the_recheck_refuses_a_spoiled_design(paper_design):
    design = paper_design("mass_spring")
    pair = design.pair
    assert min(design.margins().values()) > 0
    spoiled = {
        "limits": replace(design, pair=replace(pair, matrix=pair.matrix / 1.1)),
        "decrease": replace(design, pair=replace(pair, controller_output=-pair.controller_output)),
        "input": replace(design, pair=replace(pair, controller_output=100 * pair.controller_output)),
        "error": replace(design, error_radius=0.9 * design.error_radius),
    }
    assert all(each.margins()[name] < 0 for name, each in spoiled.items())


def test_given_multipliers_are_kept(spec):
    design = bpcc.paper.design(spec("mass_spring"), mu_w=1, mu=[0.9])
    assert design.pair.multipliers == Multipliers(1, (0.9,))
    assert design.pair.log_volume >= 2.76


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"mu_w": 1, "mu": [1]}, bpcc.InputError, "strict only if"),
        ({"mu": [1, 1]}, bpcc.InputError, "the plant has 1"),
        ({"mu_w": -1}, bpcc.InputError, "positive"),
        ({"mu_w": 1, "mu": [1e-4]}, bpcc.NoDesignError, "with these multipliers"),
    ],
)
def test_unusable_multipliers(spec, given, error, message):
    with pytest.raises(error, match=message):
        bpcc.paper.design(spec("mass_spring"), **given)


def test_a_fast_unstable_plant_in_small_units_without_uncertainty():
    design = bpcc.paper.design("""
        input u in [-5, 5]
        disturbance w in [-1e-6, 1e-6]
        plant x = (40*u + 9e4*w) / (s^2 - 9e4)
        measure x + w
        limit |x| <= 1e-3
        sample 10 us
    """)
    assert np.sqrt(design.pair.safe_set[1, 1]) == pytest.approx(1e-3, rel=0.01)
    assert design.error_radius < 0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("residual 0.5", "delay 1 sample", "has no delay"),
        ("residual 0.5", "start x = 0.1", "starts at zero"),
        ("residual 0.5", "switch blend", "does not blend"),
        ("residual 0.5", "residual 0.96", "below the release"),
        ("measure x + w", "measure x + w +- 0.01", "no sensor noise"),
        ("measure x + w", "measure 2*x + w", "measures the plant's output"),
        ("(u - w)", "u", "feeds the measured y"),
        ("[-10, 10]", "[-5, 10]", "symmetric"),
        ("|x| <= 2", "x <= 2", "symmetric"),
        ("plant x = k / (m*s^2 + k) * (u - w)", "x'' = k * (u - w - x)", "transfer function"),
    ],
)
def test_a_plant_outside_the_papers_form_is_refused_at_its_line(spec, old, new, message):
    text = spec("mass_spring").read_text()
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(bpcc.SpecError, match=f":{line}:1: .*{message}"):
        bpcc.paper.design(text.replace(old, new))
