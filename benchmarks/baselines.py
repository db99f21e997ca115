"""A barrier QP by OSQP's generated solver, and the same problem in closed form.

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

from benchmarks.cortex_m4 import SCRATCH, Call, Machine, link
from benchmarks.filter_cost import C_FOLDER, Cost, close_loop
from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.emission.c_source import c_context, environment

# OSQP is slow to emulate, so it solves only some stretches of the run, each after a warm-up step.
_STRETCHES = 24
_STRETCH_STEPS = 6


@dataclass(frozen=True)
class Baselines:
    clamp: Cost
    qp: Cost
    gaps: Array  # between the two answers to each shared problem, as a share of the input's range
    active: Array  # whether the barrier changed the command in that problem


@dataclass(frozen=True)
class _Sample:
    state: Array
    wanted: float
    clamp: Call


@cache
def _osqp_sources() -> dict[str, str]:
    """Default settings, in float, for one variable and two constraints that may all change."""
    solver = osqp.OSQP()
    cost, rows = scipy.sparse.csc_matrix([[1.0]]), scipy.sparse.csc_matrix([[1.0], [1.0]])
    solver.setup(cost, np.zeros(1), rows, np.array([-np.inf, -1]), np.ones(2), verbose=False)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "solver")
        solver.codegen(str(folder), parameters="matrices", use_float=True, extension_name=None, prefix="qp_")
        return {p.name: p.read_text() for p in sorted(folder.rglob("*.[ch]")) if p.name != "emosqp.c"}


def _half_range(design: Design) -> float:
    return float(design.constants.ports.input_high - design.constants.ports.input_low) / 2


def _machine(design: Design, source: str, library: dict[str, str]) -> Machine:
    ports, push = design.constants.ports, design.constants.filters.input[:, 0]
    problem = environment().from_string((C_FOLDER / "problem.h.j2").read_text())
    header = problem.render(
        c_context(design),
        low=(ports.input_low - ports.input_centre) / _half_range(design),
        high=(ports.input_high - ports.input_centre) / _half_range(design),
        heading=push / np.linalg.norm(push),
        scale=1 / (2 * np.linalg.norm(push) * _half_range(design)),
        share=-math.expm1(-design.search.frequency * float(design.plant.period)),
    )
    files = library | {"problem.h": header, source: (C_FOLDER / source).read_text()}
    return Machine(link(files, ["baseline_step"], ["-ffunction-sections", "-fdata-sections"]))


def _solve(machine: Machine, state: Array, wanted: float) -> Call:
    machine.write(SCRATCH, state.astype("<f4").tobytes())
    return machine.call("baseline_step", wanted)


def baseline_costs(design: Design) -> Baselines:
    """The clamp closes the loop, and OSQP is given problems from the same run."""
    clamp, qp = _machine(design, "clamp.c", {}), _machine(design, "qp.c", _osqp_sources())
    centre, half_range = design.constants.ports.input_centre, _half_range(design)
    run: list[_Sample] = []

    def control(state: Array, command: float) -> float:
        wanted = (command - centre) / half_range
        run.append(_Sample(state, wanted, _solve(clamp, state, wanted)))
        return centre + half_range * run[-1].clamp.real

    close_loop(design, control)
    shared: list[tuple[_Sample, Call]] = []
    for first in np.linspace(0, len(run) - _STRETCH_STEPS - 1, _STRETCHES).astype(int):
        stretch = run[first : first + _STRETCH_STEPS + 1]
        shared += [(sample, _solve(qp, sample.state, sample.wanted)) for sample in stretch][1:]
    return Baselines(
        Cost.of([sample.clamp.instructions for sample in run], clamp, clamp.static_ram_bytes),
        Cost.of([call.instructions for _, call in shared], qp, qp.static_ram_bytes),
        gaps=np.array([abs(call.real - sample.clamp.real) / 2 for sample, call in shared]),
        active=np.array([abs(sample.clamp.real - sample.wanted) > 1e-6 for sample, _ in shared]),
    )
