"""bpcc inside someone else's program: other threads, and settings that are not its own."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flint
import matplotlib
import pytest

import bpcc
from bpcc.balls import high_precision
from bpcc.simulation.comparison import compare
from bpcc.simulation.figures import responses_picture

ROOT = Path(__file__).parent.parent


@pytest.fixture
def eager_threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(before)


def test_the_precision_lasts_until_its_last_user_leaves():
    outside, first, second = flint.ctx.prec, high_precision(), high_precision()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    inside = flint.ctx.prec
    second.__exit__(None, None, None)
    assert (inside, flint.ctx.prec) == (160, outside)


@pytest.mark.searches
@pytest.mark.thorough
def test_threads_change_neither_results_nor_settings(example, eager_threads):
    names = ["cruise", "mass_spring"]
    alone = [bpcc.compile(ROOT / "examples" / f"{name}.bpc").files() for name in names]
    runs = [compare(example("cruise"), "step", filter="reference", steps=50)]
    picture = responses_picture(runs)
    settings = flint.ctx.prec, list(warnings.filters), matplotlib.rcParams["font.size"]
    with ThreadPoolExecutor(4) as pool:
        builds = [pool.submit(bpcc.compile, ROOT / "examples" / f"{name}.bpc") for name in names]
        pictures = [pool.submit(responses_picture, runs) for _ in range(2)]
        verdicts = [pool.submit(bpcc.verify, ROOT / "generated" / "cruise") for _ in range(6)]
    assert [build.result().files() for build in builds] == alone
    assert [each.result() for each in pictures] == [picture] * 2
    assert all(verdict.result().holds for verdict in verdicts)
    assert (flint.ctx.prec, list(warnings.filters), matplotlib.rcParams["font.size"]) == settings
