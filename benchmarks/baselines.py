"""A barrier QP by OSQP's generated solver, and for one input the same problem in closed form.

Both are given the full state and an exact model, and neither proves anything. Their barrier is
the ellipsoid of bpcc's design, in its coordinates. c/problem.h.j2 states the problem.
"""

import math
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import osqp
import scipy.sparse

from bpcc.balls import Array
from bpcc.building.design import EllipsoidDesign
from bpcc.firmware.c_source import environment
from bpcc.firmware.context import basic_context
from tests.support.cortex_m4 import SCRATCH, Machine, link
from tests.support.filter_cost import Cost, close_loop

_C_FOLDER = Path(__file__).parent / "c"
# OSQP is slow to emulate, so it solves only some stretches of the run, each after a warm-up step.
_STRETCHES = 24
_STRETCH_STEPS = 6


@dataclass(frozen=True)
class Baselines:
    clamp: Cost | None  # the closed form is for one input
    qp: Cost
    gaps: Array  # between OSQP's answer and the exact one to each problem, as a share of the inputs' ranges
    active: Array  # whether the barrier changed the command in that problem


@dataclass(frozen=True)
class _Sample:
    state: Array
    wanted: Array
    answer: Array


class _Problem:
    """The figures of c/problem.h.j2, and its exact solution."""

    def __init__(self, design: EllipsoidDesign) -> None:
        ports, order = design.constants.ports, design.constants.order
        self.half_range = (ports.input_high - ports.input_low) / 2
        push = design.constants.filters.input[:order] * self.half_range
        self.low, self.high = (
            (end - ports.input_centre) / self.half_range for end in (ports.input_low, ports.input_high)
        )
        self.headings, self.scale = push / np.linalg.norm(push), 1 / (2 * np.linalg.norm(push))
        self.share = -math.expm1(-design.search.frequency * float(design.plant.period))
        self._step = design.constants.filters.step[:order, :order]

    def solve(self, x: Array, wanted: Array) -> Array:
        """By bisection on the barrier's multiplier."""
        change = self._step @ x
        slope, room = (
            (x + change) @ self.headings,
            self.scale * (self.share * (1 - x @ x) - change @ (2 * x + change)),
        )

        def answer(multiplier: float) -> Array:
            return (wanted - multiplier * slope).clip(self.low, self.high)

        low, high = -30.0, 30.0
        if slope @ answer(0) <= room:
            return answer(0)
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if slope @ answer(math.exp(middle)) > room else (low, middle)
        return answer(math.exp(high))


@cache
def _osqp_sources(inputs: int) -> dict[str, str]:
    """Default settings, in float, for constraints that may all change."""
    solver, ones = osqp.OSQP(), np.ones(inputs)
    cost, rows = (scipy.sparse.csc_matrix(m) for m in (np.eye(inputs), np.vstack([ones, np.eye(inputs)])))
    solver.setup(cost, 0 * ones, rows, np.append(-np.inf, -ones), np.append(1, ones), verbose=False)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "solver")
        solver.codegen(str(folder), parameters="matrices", use_float=True, extension_name=None, prefix="qp_")
        return {p.name: p.read_text() for p in sorted(folder.rglob("*.[ch]")) if p.name != "emosqp.c"}


def _machine(design: EllipsoidDesign, problem: _Problem, source: str, library: dict[str, str]) -> Machine:
    template = environment().from_string((_C_FOLDER / "problem.h.j2").read_text())
    sizes = {"states": range(design.constants.order), "inputs": range(len(design.plant.inputs))}
    header = template.render(basic_context(design) | sizes | vars(problem), filters=design.constants.filters)
    files = library | {"problem.h": header, source: (_C_FOLDER / source).read_text()}
    return Machine(link(files, ["baseline_step"], ["-ffunction-sections", "-fdata-sections"]))


def _solve(machine: Machine, sample: _Sample) -> tuple[int, float]:
    """The instructions, and the gap to the exact answer."""
    machine.write(SCRATCH, sample.state.astype("<f4").tobytes())
    call, answer = machine.call_with_arrays("baseline_step", sample.wanted)
    return call.instructions, abs(answer - sample.answer).max() / 2


def baseline_costs(design: EllipsoidDesign) -> Baselines:
    """The exact solution closes the loop, and both baselines are given problems from that run."""
    problem, centre, run = _Problem(design), design.constants.ports.input_centre, list[_Sample]()

    def control(state: Array, command: Array) -> Array:
        state, wanted = state[: design.constants.order], (command - centre) / problem.half_range
        run.append(_Sample(state, wanted, problem.solve(state, wanted)))
        return centre + problem.half_range * run[-1].answer

    close_loop(design, control)
    qp, shared = (
        _machine(design, problem, "qp.c", _osqp_sources(len(centre))),
        list[tuple[_Sample, int, float]](),
    )
    for first in np.linspace(0, len(run) - _STRETCH_STEPS - 1, _STRETCHES).astype(int):
        shared += [(sample, *_solve(qp, sample)) for sample in run[first : first + _STRETCH_STEPS + 1]][1:]
    return Baselines(
        _clamp_cost(design, problem, run) if len(centre) == 1 else None,
        Cost.of([count for _, count, _ in shared], qp, qp.static_ram_bytes),
        gaps=np.array([gap for *_, gap in shared]),
        active=np.array([abs(sample.answer - sample.wanted).max() > 1e-6 for sample, *_ in shared]),
    )


def _clamp_cost(design: EllipsoidDesign, problem: _Problem, run: list[_Sample]) -> Cost:
    clamp = _machine(design, problem, "clamp.c", {})
    counts, gaps = zip(*(_solve(clamp, sample) for sample in run), strict=True)
    if np.median(gaps) > 1e-4:
        raise RuntimeError(f"the clamp does not solve the problem of {design.name}")
    return Cost.of(counts, clamp, clamp.static_ram_bytes)
