import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hashlib
import pickle
from functools import cache
from pathlib import Path

import pytest

import bpcc

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """example("cruise", switch="blend") is that design. The workers of one run share what they build."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    @cache
    def design(name, **overrides):
        path = shared / hashlib.sha256(repr((name, overrides)).encode()).hexdigest()
        if not path.exists():
            built = base / f"{path.name}.part"
            built.write_bytes(pickle.dumps(bpcc.compile(next(EXAMPLES.rglob(f"{name}.bpc")), overrides)))
            built.replace(path)
        return pickle.loads(path.read_bytes())

    return design


@pytest.fixture(scope="session")
def example_plant():
    return cache(lambda name: bpcc.read_plant(next(EXAMPLES.rglob(f"{name}.bpc"))))


@pytest.fixture(scope="session")
def stored():
    """stored("axis") is a released build, for tests that need one particular design."""
    return cache(lambda name: bpcc.load(Path(__file__).parent / "certificate/released/format2" / name))


@pytest.fixture(params=sorted(path.stem for path in EXAMPLES.glob("*.bpc")))
def each_example(request, example):
    return example(request.param)


@pytest.fixture(params=["discrete_cart", "docking", "flywheel", "motor_drive", "quad_tank", "boost"])
def each_machine(request, example):
    """Discrete time, a transfer matrix, round limits, a delay, a remembered input and nonlinear terms."""
    return example(request.param)
