import subprocess

import numpy as np
import pytest

import bpcc
from bpcc.firmware.toolchain import c_compiler
from bpcc.step.c_text import literal

SPEC = "input u in [-2, 2]\nx' = u - x\nmeasure x +- 0.01\nlimit |x| <= 1\nsample 10 ms\n"
COMMENTS = [
    "*/ int injected; /*",
    "what??/",
    "C:\\",
    "**//**",
    "???/ \\  ",
    "{{ 7*7 }} {% raw %}",
    "a\u202eb\x0c",
    "5 Ω ± 1",
]


@pytest.mark.parametrize("value", [3e-22, 0.1, -1234567.9, 1e30, 2.0**-126, 16777216])
def test_literals_read_back_exactly(value):
    assert np.float32(literal(value, "float").removesuffix("f")) == np.float32(value)
    assert float(literal(value, "double")) == value


def test_comments_stay_text(tmp_path):
    design = bpcc.compile("".join(f"# {comment}\n" for comment in COMMENTS) + SPEC)
    header = design.write(tmp_path)[0].read_text("utf-8")
    assert "int injected;" in header and "{{ 7*7 }}" in header and "5 Ω +- 1" in header
    flags = ["-std=c99", "-trigraphs", "-Wall", "-Wextra", "-Werror", "-E"]
    code = subprocess.run(
        [*c_compiler(), *flags, tmp_path / "filter.c"], capture_output=True, text=True, check=True
    )
    assert "injected" not in code.stdout and "filter_step" in code.stdout


def test_the_header_states_limits_assumptions_and_comments(example):
    header = example("cruise").files()["cruise.h"]
    for text in (
        "10 <= v <= 30",
        "slope stays within [-0.05, 0.05]",
        "give or take 0.1",
        "every 0.05 s",
        "# kg",
    ):
        assert text in header


@pytest.mark.parametrize("name", ["math", "Float"])
def test_a_name_that_would_hide_a_standard_header_is_refused(name):
    with pytest.raises(bpcc.SpecError, match="would hide"):
        bpcc.read_plant(f"controller {name}\n{SPEC}")
