"""Solve a cvxpy problem: by Clarabel, or where its matrices are large, by `interior_point`."""

from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from bpcc.sdp.interior_point import solve_schur

LARGEST_FOR_CLARABEL = 44  # rows of one matrix; about here the other method becomes the quicker

# One thread and no reuse of the solver, so that a build repeats bit for bit.
_SETTINGS: dict[str, Any] = {
    "accept_unknown": True,
    "max_threads": 1,
    "max_iter": 60,
    "tol_gap_abs": 1e-5,
    "tol_gap_rel": 1e-5,
}


@np.errstate(all="ignore")
def solve(problem: cp.Problem) -> bool:
    """Whether Clarabel returned a point. That is only a hint: callers recheck the point.

    Iterative refinement doubles the time and is seldom needed, so it is the second try.
    """
    return any(_attempt(problem, refine) for refine in (False, True))


def _attempt(problem: cp.Problem, refine: bool) -> bool:
    """In cvxpy's three steps, since `problem.solve` warns, and no thread can silence only its own."""
    options = _SETTINGS | {"iterative_refinement_enable": refine}
    try:
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
        if max(data["dims"].psd, default=0) <= LARGEST_FOR_CLARABEL or data["dims"].zero:
            result = chain.solve_via_data(problem, data, solver_opts=options)
        elif refine or (result := _solve_large(data)) is None:
            return False
        problem.unpack(chain.invert(result, inverse))
    except (cp.SolverError, ValueError):
        return False
    except BaseException as error:
        # Clarabel reports a failed eigenvalue routine as a Rust panic.
        if type(error).__name__ != "PanicException":
            raise
        return False
    answered = all(v.value is not None and np.isfinite(v.value).all() for v in problem.variables())
    return answered and (refine or problem.status != cp.USER_LIMIT)


def _solve_large(data: dict[str, Any]) -> SimpleNamespace | None:
    """The result, in the form that cvxpy expects of Clarabel."""
    found = solve_schur(data["c"], data["A"], data["b"], data["dims"].nonneg, data["dims"].psd)
    if found is None:
        return None
    return SimpleNamespace(
        status="Solved", x=found.x, z=found.dual, obj_val=data["c"] @ found.x, solve_time=0.0, iterations=0
    )
