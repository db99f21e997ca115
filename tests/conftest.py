import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import pickle
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

import bpcc
from bpcc.building import making
from bpcc.checker.certificate import verify as certificates
from bpcc.search import choice, routes
from bpcc.search.walls import off, steered
from tests.support import stored_designs
from tests.support.counts import remembered_audit

gc.set_threshold(100_000, 20, 20)  # as the command does

EXAMPLES = Path(__file__).parent.parent / "examples"
SEARCH, WHY_NOT_WALLS = routes.synthesise, choice.why_not_walls
WALL_SEARCHES = [(off, "off_design", off.off_design), (steered, "steered_design", steered.steered_design)]
USUAL_EXAMPLES = {"buck", "cruise", "heater", "maglev", "mass_spring", "qube_servo"}


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the cases that are marked thorough.")
    parser.addoption("--record", action="store_true", help="Store each design that had to be searched for.")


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


@pytest.fixture(scope="session", autouse=True)
def recalling(request):
    """A stored design stands for a cold search, but not in `tests/search` or a test marked `searches`."""

    def synthesise(plant, effort, previous=None):
        if previous or effort.is_trial:
            return SEARCH(plant, effort, previous)
        if (found := stored_designs.recalled(plant)) is None:
            found = SEARCH(plant, effort)
            if request.config.getoption("record"):
                stored_designs.record(plant, found)
        return found

    def recalled_walls(search, kind):
        def design(plant, *more):
            if (found := stored_designs.recalled(plant, kind)) is None:
                found = search(plant, *more)
                if request.config.getoption("record"):
                    stored_designs.record(plant, found, kind)
            return found

        return design

    # A build ends by verifying its files, and many tests build the same ones.
    verify, verified = making.verify_files, cache(lambda name, files: verify(name, dict(files)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "synthesise", synthesise)
        for module, name, search in WALL_SEARCHES:
            patch.setattr(module, name, recalled_walls(search, f"{name}-"))
        patch.setattr(certificates, "audit", remembered_audit)
        patch.setattr(making, "verify_files", lambda name, files: verified(name, tuple(files.items())))
        yield synthesise


def prefer_steering(plant):
    return (
        WHY_NOT_WALLS(plant) if choice.needs_walls(plant) else choice.Unfit(1, "the test is about steering")
    )


@pytest.fixture(scope="session", autouse=True)
def steering():
    """Designs steer where they can, but not in `tests/walls` or a test marked `chooses`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "why_not_walls", prefer_steering)
        yield


@pytest.fixture(autouse=True)
def real_search(request, monkeypatch):
    if request.node.get_closest_marker("chooses") or request.path.parent.name == "walls":
        monkeypatch.setattr(choice, "why_not_walls", WHY_NOT_WALLS)
    if request.node.get_closest_marker("searches") or request.path.parent.name == "search":
        monkeypatch.setattr(routes, "synthesise", SEARCH)
        for each in WALL_SEARCHES:
            monkeypatch.setattr(*each)


@pytest.fixture(scope="session")
def shared_design(tmp_path_factory, recalling):
    """The design of a plant. The workers of one run share what they have proved."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def design(plant):
        path = shared / stored_designs.key_of(plant)
        if not path.exists():
            built = base / f"{path.name}.part"
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(routes, "synthesise", recalling)
                patch.setattr(choice, "why_not_walls", prefer_steering)
                built.write_bytes(pickle.dumps(bpcc.compile(plant)))
            built.replace(path)
        found = pickle.loads(path.read_bytes())
        return replace(found, plant=replace(found.plant, filename=plant.filename))

    return design


@pytest.fixture(scope="session")
def example(shared_design):
    """example("cruise", switch="blend") is that design."""

    @cache
    def design(name, **overrides):
        return shared_design(bpcc.read_plant(next(EXAMPLES.rglob(f"{name}.bpc")), overrides))

    return design


@pytest.fixture(scope="session")
def example_plant():
    return cache(lambda name: bpcc.read_plant(next(EXAMPLES.rglob(f"{name}.bpc"))))


@pytest.fixture(scope="session")
def stored():
    """stored("axis") is a released build, for tests that need one particular design."""
    return cache(lambda name: bpcc.load(Path(__file__).parent / "checker/released/format2" / name))


@pytest.fixture(params=cases(sorted(path.stem for path in EXAMPLES.glob("*.bpc")), USUAL_EXAMPLES))
def each_example(request, example):
    return example(request.param)


@pytest.fixture(params=["discrete_cart", "docking", "flywheel", "motor_drive", "quad_tank", "boost"])
def each_machine(request, example):
    """Discrete time, a transfer matrix, round limits, a delay, a remembered input and nonlinear terms."""
    return example(request.param)
