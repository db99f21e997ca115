"""What only large plants use: the second solver, and searches side by side."""

import re

import cvxpy as cp
import numpy as np
import pytest

import bpcc
from bpcc.sdp import solver
from bpcc.search import searches

SPRING = """
param k = 4 +- 20%
param m = 1 +- 20%
input u in [-8, 8]
plant y = u/(m*s^2 + s + k)
measure y +- 0.01
limit |y| <= 1
limit |y'| <= 2
sample 20 ms
"""


@pytest.mark.parametrize("seed", range(3))
def test_both_solvers_agree_on_the_value_and_the_duals(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    a, weights = rng.normal(size=(5, 5)) - 4 * np.eye(5), rng.uniform(1, 2, 5)
    p = cp.Variable((5, 5), symmetric=True)
    constraints = [a.T @ p + p @ a << -np.eye(5), p >> 0, p[0, 0] >= 0.5]
    problem, found = cp.Problem(cp.Minimize(weights @ cp.diag(p)), constraints), []
    for largest in (100, 0):
        monkeypatch.setattr(solver, "LARGEST_FOR_CLARABEL", largest)
        assert solver.solve(problem)
        found.append([problem.value, constraints[2].dual_value, *constraints[0].dual_value.ravel()])
    assert found[1] == pytest.approx(found[0], abs=2e-3)


def test_the_second_solver_starts_from_as_far_out_as_its_data(monkeypatch):
    monkeypatch.setattr(solver, "LARGEST_FOR_CLARABEL", 0)
    p = cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(
        cp.Minimize(cp.trace(p)), [p >> np.diag([1, 2, 3]), p << 3e6 * np.eye(3), p[0, 1] <= 1e7]
    )
    assert solver.solve(problem) and problem.value == pytest.approx(6, abs=1e-3)


def test_the_second_solver_says_no_to_the_impossible(monkeypatch):
    monkeypatch.setattr(solver, "LARGEST_FOR_CLARABEL", 0)
    p = cp.Variable((2, 2), symmetric=True)
    assert not solver.solve(cp.Problem(cp.Minimize(p[0, 1]), [p >> np.eye(2), cp.trace(p) <= 1]))


@pytest.mark.thorough
def test_the_output_does_not_depend_on_which_search_ends_first(monkeypatch):
    class OneAfterAnother(searches.ThreadPoolExecutor):
        def submit(self, work, *arguments):
            (future := super().submit(work, *arguments)).result()
            lanes.append(arguments[1])
            return future

    lanes, messages = [], []
    monkeypatch.setattr(searches, "_LARGE", 0)
    monkeypatch.setattr(searches, "_MOST_WORK", 1)
    together = bpcc.compile(SPRING, progress=messages.append)
    monkeypatch.setattr(searches, "ThreadPoolExecutor", OneAfterAnother)
    assert bpcc.compile(SPRING).files() == together.files()
    assert lanes == [1]
    # Which lane takes which number is a race, but no number is lost or given twice.
    counted = [
        int(found[1]) for message in messages if (found := re.match(r"searching: solve (\d+)", message))
    ]
    assert counted == list(range(1, len(counted) + 1)) and any("hold" in message for message in messages)
