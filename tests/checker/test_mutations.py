"""The audit against faults in the C that the step program gives."""

import random
import sys
from pathlib import Path

import pytest

import bpcc
from bpcc.firmware.c_source import c_sources
from tests.support.counts import counts_of
from tests.support.mutants import fate, mutants
from tests.support.step_cases import is_proved, step_cases

PACKAGE = Path(bpcc.__file__).parent


def lines_in_functions(code, is_inner=False):
    own = {line for _, _, line in code.co_lines() if line and line > code.co_firstlineno}
    is_function = is_inner and "__qualname__" not in code.co_names
    nested = (lines_in_functions(each, True) for each in code.co_consts if hasattr(each, "co_lines"))
    return set().union(*nested, own if is_function else ())


def test_the_cases_run_every_line_that_writes_a_step_with_ellipsoids():
    kinds = [*PACKAGE.glob("*/observer/step/*.py"), *PACKAGE.glob("*/ellipsoids/step/*.py")]
    writers = [*kinds, PACKAGE / "step/program.py", PACKAGE / "step/slew.py"]
    unrun = {
        str(path): lines_in_functions(compile(path.read_text("utf-8"), path, "exec")) for path in writers
    }

    def trace(frame, *_):
        if (lines := unrun.get(frame.f_code.co_filename)) is not None:
            lines.discard(frame.f_lineno)
            return trace

    designs, usual = list(step_cases().values()), sys.gettrace()
    sys.settrace(trace)
    try:
        for design in designs:
            c_sources(design)
    finally:
        sys.settrace(usual)
    assert len(unrun) > 10 and not {name: lines for name, lines in unrun.items() if lines}


@pytest.mark.parametrize("count", [8, 60])
@pytest.mark.thorough(but=[0])
def test_mutants_are_refused_or_harmless(count):
    sample = random.Random(0).sample(list(mutants(step_cases())), count)
    fates = [fate(each) for each in sample]
    harmless = {"refused", "a free choice", "passes the self-test"}
    assert [each.changed for each, found in zip(sample, fates, strict=True) if found not in harmless] == []
    assert fates.count("refused") > count / 2 and len({each.kind for each in sample}) >= 3


def test_the_c_of_each_made_up_case_passes_the_audit():
    assert all(counts_of(design) for name, design in step_cases().items() if not is_proved(name))
