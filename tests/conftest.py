import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hashlib
import pickle
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

import bpcc
from bpcc.synthesis import routes

EXAMPLES = Path(__file__).parent.parent / "examples"
USUAL_EXAMPLES = {"buck", "cruise", "heater", "maglev", "mass_spring", "qube_servo"}


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the cases that are marked thorough.")


def pytest_collection_modifyitems(config, items):
    kept, left, counts = [], [], Counter()
    for item in items:
        mark = item.get_closest_marker("thorough")
        is_kept = (
            not mark or config.getoption("thorough") or counts[item.function] in mark.kwargs.get("but", ())
        )
        (kept if is_kept else left).append(item)
        counts[item.function] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept


def cases(names, usual):
    return [name if name in usual else pytest.param(name, marks=pytest.mark.thorough) for name in names]


@pytest.fixture(scope="session")
def shared_design(tmp_path_factory):
    """The design of a plant, or what `build` gives for it. The workers of one run share what they build."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def design(plant, build):
        path = shared / hashlib.sha256(repr((plant.name, plant.text, plant.overrides)).encode()).hexdigest()
        if not path.exists():
            built = base / f"{path.name}.part"
            built.write_bytes(pickle.dumps(build(plant)))
            built.replace(path)
        found = pickle.loads(path.read_bytes())
        return replace(found, plant=replace(found.plant, filename=plant.filename))

    return design


@pytest.fixture(scope="session")
def example(shared_design):
    """example("cruise", switch="blend") is that design."""

    @cache
    def design(name, **overrides):
        return shared_design(bpcc.read_plant(next(EXAMPLES.rglob(f"{name}.bpc")), overrides), bpcc.compile)

    return design


@pytest.fixture
def searched_once(shared_design, monkeypatch):
    """For tests of what comes after the search: a spec that any test has built is not searched again."""

    def build(plant):
        with monkeypatch.context() as inner:
            inner.setattr(routes, "synthesise", search)
            return bpcc.compile(plant)

    def recall(plant, *more):
        return search(plant, *more) if more[-1] else shared_design(plant, build)

    search = routes.synthesise
    monkeypatch.setattr(routes, "synthesise", recall)


@pytest.fixture(scope="session")
def example_plant():
    return cache(lambda name: bpcc.read_plant(next(EXAMPLES.rglob(f"{name}.bpc"))))


@pytest.fixture(scope="session")
def stored():
    """stored("axis") is a released build, for tests that need one particular design."""
    return cache(lambda name: bpcc.load(Path(__file__).parent / "certificate/released/format2" / name))


@pytest.fixture(params=cases(sorted(path.stem for path in EXAMPLES.glob("*.bpc")), USUAL_EXAMPLES))
def each_example(request, example):
    return example(request.param)


@pytest.fixture(params=["discrete_cart", "docking", "flywheel", "motor_drive", "quad_tank", "boost"])
def each_machine(request, example):
    """Discrete time, a transfer matrix, round limits, a delay, a remembered input and nonlinear terms."""
    return example(request.param)
