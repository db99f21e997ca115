"""The output folder in other people's build systems, and the C with their libraries."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import bpcc
from bpcc.firmware.c_source import c_sources
from tests.support import cortex_m4

HERE = Path(__file__).parent
ONE_LOST = """
#include <math.h>
#include "cruise.h"
unsigned entry(void)
{
    static cruise_state guard;
    volatile float lost = NAN;
    cruise_init(&guard);
    cruise_step(&guard, 20, 0.17f);
    cruise_step(&guard, lost, 0.17f);
    return cruise_status(&guard);
}
"""


@pytest.fixture
def project(example, emit, tmp_path):
    shutil.copytree(HERE / "sdks", tmp_path, dirs_exist_ok=True)
    for name in ("cruise", "mass_spring"):
        emit(example(name), "cmake", "self_test", "arduino", folder="filters")
    return tmp_path


@pytest.mark.parametrize("sdk", ["idf", "zephyr", "exported"])
def test_the_folder_builds_as_it_stands(sdk, project, run):
    run("cmake", "-S", sdk, "-B", "out")
    run("cmake", "--build", "out")
    assert run("./out/firmware", check=False).returncode == 0


def test_the_folder_can_be_read_as_a_script(project, run):
    assert "registered" in run("cmake", "-P", "idf/CMakeLists.txt").stdout
    assert not run("cmake", "-P", "filters/CMakeLists.txt").stdout


def test_platformio_builds_the_folder_as_a_library(project, run, monkeypatch):
    """With the SCons from PyPI and a platform for the host, so that it fetches nothing."""
    from platformio.dependencies import get_core_dependencies

    version = get_core_dependencies()["tool-scons"].lstrip("~^")
    (scons := project / "core/packages/tool-scons").mkdir(parents=True)
    (scons / "scons.py").write_text("import SCons.Script\nSCons.Script.main()\n")
    known = {"name": "tool-scons", "version": version}
    (scons / "package.json").write_text(json.dumps(known))
    (scons / ".piopm").write_text(
        json.dumps(known | {"type": "tool", "spec": {"owner": "platformio", "name": "tool-scons"}})
    )
    (project / "app").mkdir()
    shutil.move(project / "main.c", project / "app")
    monkeypatch.setenv("PLATFORMIO_CORE_DIR", str(project / "core"))
    monkeypatch.setenv("PLATFORMIO_DISABLE_UPGRADE_CHECK", "true")
    monkeypatch.setenv("PLATFORMIO_SETTING_ENABLE_TELEMETRY", "no")
    run(sys.executable, "-m", "platformio", "run")
    assert run("./.pio/build/host/program", check=False).returncode == 0
    run(sys.executable, "-m", "platformio", "pkg", "pack", "filters")


def test_a_lost_reading_is_seen_before_any_arithmetic(example, require):
    require(cortex_m4.COMPILER)
    files = c_sources(example("cruise", dropout=2)) | {"main.c": ONE_LOST}
    files["library.c"] = (HERE / "c/nan_as_infinity.c").read_text()
    wraps = ["-Wl,--wrap=__aeabi_fadd,--wrap=__aeabi_fsub"]
    image = cortex_m4.link(files, ["entry"], wraps, ("-mcpu=cortex-m0plus", "-mthumb"))
    assert not cortex_m4.Machine(image).call("entry").integer & bpcc.Status.BAD_MEASUREMENT


@pytest.mark.parametrize("name", ["cruise", "charger"])
def test_a_freestanding_build_needs_no_more_of_a_library(name, example, emit, run, tmp_path):
    emit(example(name))
    for flags in (["-O0"], ["-Os", "-ffreestanding"]):
        run(cortex_m4.COMPILER, *cortex_m4.TARGET, "-fno-math-errno", *flags, "-c", f"{name}.c")
        assert not run("arm-none-eabi-nm", "-u", f"{name}.o").stdout
    (tmp_path / "main.c").write_text("int main(void) { return 0; }\n")
    run("avr-gcc", "-mmcu=atmega328p", "-std=c99", "-Os", "-ffreestanding", "main.c", f"{name}.c", "-lm")
