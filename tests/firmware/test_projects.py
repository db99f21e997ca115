"""The CMake target and the Arduino library, used as their users would."""

import re
import shutil
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from click.testing import CliRunner

import bpcc
from bpcc.building.sketches import require_sketch
from bpcc.cli import cli
from bpcc.firmware.projects import firmware_files
from bpcc.model.signals import Sensor

HERE = Path(__file__).parent
EXAMPLES = HERE.parent.parent / "examples"
TUTORIAL = HERE.parent.parent / "docs" / "heater.md"
ALL = frozenset({"cmake", "arduino", "self_test"})
ARDUINO_CORE = "/usr/share/arduino/hardware"


def renamed(design, **changes):
    return replace(design, plant=replace(design.plant, **changes))


def on_a_board(design, period):
    """The timing is changed after the proof, so that the simulated board keeps up and is soon done."""
    return renamed(design, period=period, timing=replace(design.plant.timing, jitter=period / 2))


@pytest.fixture
def on_uno(run, require, tmp_path):
    """Build a library's example with Arduino's own builder, and return what it prints under simavr."""
    require(f"{ARDUINO_CORE}/arduino/avr", "avr-g++")

    def output(name, example, steps=None):
        sketch = tmp_path / "arduino" / name / "examples" / f"{name}_{example}" / f"{name}_{example}.ino"
        ending = (HERE / "c" / "end_simulation.ino").read_text()
        sketch.write_text(sketch.read_text().replace("void loop()", "void sketchLoop()") + ending)
        (tmp_path / example).mkdir()
        # Debian's core uses DECIMAL_DIG, which its avr-g++ leaves undefined.
        flags = "-DDECIMAL_DIG=__DECIMAL_DIG__" + (f" -DCOUNT_STEPS={steps}" if steps else "")
        log = run(
            "arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all",
            "-hardware", ARDUINO_CORE, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin",
            "-libraries", tmp_path / "arduino", "-build-path", tmp_path / example,
            "-prefs", f"compiler.cpp.extra_flags={flags}", sketch,
        ).stdout  # fmt: skip
        assert not re.search(rf"{name}\w*\.(ino|c|h):\d+:\d+: warning|WARNING", log), log
        return run("simavr", "-m", "atmega328p", "-f", "16000000", f"{example}/{sketch.name}.elf").stdout

    return output


def test_the_sketch_keeps_a_period_that_is_no_whole_number_of_microseconds(example, emit, on_uno):
    name = emit(on_a_board(example("qube_servo"), Fraction(1, 150)), "arduino")
    output = on_uno(name, "loop", steps=30)
    scheduled, elapsed = map(int, re.search(r"scheduled (\d+) elapsed (\d+)", output).groups())
    assert scheduled == 200_000
    assert 200_000 * 29 / 30 <= elapsed < 200_000
    assert re.findall(r"[-I][-C][-M][-V][-L]", output) == ["-----"]


def test_the_sketch_says_when_the_board_is_too_slow(example, emit, on_uno):
    name = emit(example("buck"), "arduino")
    assert re.search(r"[-I][-C][-M][-V]L", on_uno(name, "loop", steps=10))


@pytest.mark.parametrize("name", ["cruise", "elastic_servo"])
def test_the_self_test_sketch_passes(name, example, emit, on_uno):
    emit(example(name), "arduino", "self_test")
    assert "self-test passed" in on_uno(name, "check")


@pytest.mark.chooses
def test_the_tutorials_sketch_keeps_up_and_notices_that_no_thermistor_is_there(emit, on_uno, tmp_path):
    hardware, recorder, control = re.findall(r"```cpp\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)
    fit = bpcc.fit(
        EXAMPLES.parent / "templates/starters/heater.bpc", EXAMPLES / "logs/plate.csv", keep="room"
    )
    emit(bpcc.compile(fit.plant), "arduino")
    (sketch,) = tmp_path.rglob("*.ino")
    text = sketch.read_text()
    placeholders = text[text.index("// The reading of") : text.index("static const uint32_t periodMicros")]
    sketch.write_text(text.replace(placeholders, hardware + control))
    assert re.findall(r"[-I][-C][-M][-V][-L]", on_uno("heater", "loop", steps=2)) == ["ICM--"]

    (recording := sketch.parents[1] / "heater_record").mkdir()
    (recording / "heater_record.ino").write_text(hardware + recorder.replace("k < 900", "k < 2"))
    assert re.search(r"seconds,temp,power.*1, ?NAN,0", on_uno("heater", "record"), re.DOTALL | re.IGNORECASE)


@pytest.mark.parametrize(("cc", "cxx"), [("gcc", "g++"), ("clang", "clang++")])
def test_cmake_targets_survive_a_parent_with_fast_math(cc, cxx, example, emit, run, require, tmp_path):
    require(cc, cxx, "make")
    shutil.copytree(HERE / "cmake_parent", tmp_path, dirs_exist_ok=True)
    for name in ("cruise", "mass_spring"):
        emit(example(name), "cmake", "self_test", folder="filters")
    (tmp_path / "filters" / "toolchain.cmake").write_text("message(FATAL_ERROR)")
    run("cmake", "-S", ".", "-B", "out", f"-DCMAKE_C_COMPILER={cc}", f"-DCMAKE_CXX_COMPILER={cxx}")
    run("cmake", "--build", "out")
    assert run("./out/parent", check=False).returncode == 0


def test_files_are_marked_repeatable_and_need_no_compiler(example, monkeypatch):
    design = example("qube_servo")
    monkeypatch.setenv("PATH", "")
    files = firmware_files(design, ALL, {})
    assert files == firmware_files(design, ALL, {})
    assert all("generated by bpcc" in text for text in files.values())
    assert firmware_files(design, frozenset(), {}) == {}


def test_filters_that_share_a_folder_do_not_clash(example):
    first, second = (
        firmware_files(example(name), ALL, {}, ["cruise", "buck"]) for name in ("cruise", "buck")
    )
    assert first.keys() & second.keys() == {"CMakeLists.txt", "library.json", "zephyr/module.yml"}
    assert all(first[name] == second[name] for name in first.keys() & second.keys())


def test_the_specs_text_stays_in_the_sketchs_comments(example):
    design = renamed(example("cruise"), sensors=(Sensor("v\n#error escaped \\", Fraction(0), 1),))
    sketch = firmware_files(design, frozenset({"arduino"}), {})[
        "arduino/cruise/examples/cruise_loop/cruise_loop.ino"
    ]
    (line,) = [line for line in sketch.splitlines() if "escaped" in line]
    assert line.startswith("//") and not line.endswith("\\")


@pytest.mark.parametrize("period", [Fraction(1, 10**7), Fraction(3600)])
def test_a_period_that_micros_cannot_keep_is_refused(example, period):
    with pytest.raises(bpcc.InputError, match="without --arduino"):
        require_sketch(replace(example("cruise").plant, period=period))


def test_a_name_that_hides_an_arduino_library_is_refused_before_the_search(tmp_path):
    shutil.copy(EXAMPLES / "cruise.bpc", spec := tmp_path / "Servo.bpc")
    spec.write_text(re.sub("(?m)^controller.*", "", spec.read_text("utf-8")), "utf-8")
    result = CliRunner().invoke(cli, ["build", str(spec), "--arduino", "-o", str(tmp_path / "out")])
    assert result.exit_code == 2 and "controller Servo_guard" in result.output
    assert "searching" not in result.output and not (tmp_path / "out").exists()


def test_the_command_line_writes_files_that_stay_current(tmp_path):
    build = [
        "build",
        str(EXAMPLES / "cruise.bpc"),
        "-o",
        str(tmp_path),
        "--cmake",
        "--arduino",
        "--self-test",
    ]
    runner = CliRunner()
    assert runner.invoke(cli, build).exit_code == 0
    assert runner.invoke(cli, [*build, "--check"]).exit_code == 0
    assert runner.invoke(cli, build).exit_code == 0
    assert (tmp_path / "arduino/cruise/src/cruise.c").read_bytes() == (tmp_path / "cruise.c").read_bytes()


@pytest.mark.parametrize("name", ["quad_tank", "motor_drive"])
def test_the_sketch_takes_arrays(name, example, emit, on_uno):
    emit(on_a_board(example(name), Fraction(1, 20)), "arduino")
    assert re.findall(r"[-I][-C][-M][-V][-L]", on_uno(name, "loop", steps=2))[0] == "-----"
