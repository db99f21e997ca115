"""The C is clean for every shape of design, and refuses targets that the proof does not cover."""

import itertools
import platform
import re
from dataclasses import replace

import pytest

from tests.support.synthetic import synthetic_design

WARNINGS = [
    "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Wvla", "-Wundef",
    "-Wcast-qual", "-Wfloat-equal", "-Werror",
]  # fmt: skip
STRICT_C = ["-std=c99", "-O2", *WARNINGS, "-Wmissing-prototypes", "-Wstrict-prototypes"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
RISC_V = ["--specs=picolibc.specs", "-march=rv32imafc", "-mabi=ilp32f"]

# Each order meets each count of directions, and the eight variants take turns.
VARIANTS = list(itertools.product((False, True), ("float", "double"), (False, True)))
SHAPES = [
    (order, directions, *VARIANTS[(3 * order + directions) % 8])
    for order, directions in itertools.product(range(1, 5), range(6))
]
# Then inputs and sensors, for the array form of `step`.
SHAPES += [
    (2, 0, False, "float", False, 1, 2),
    (3, 2, True, "double", True, 2, 1),
    (5, 5, True, "float", True, 4, 12),
]
FEW_SHAPES = [*SHAPES[:-3:5], SHAPES[-1]]


@pytest.fixture
def emit_shapes(emit):
    return lambda shapes, *extras: [emit(synthetic_design(*shape), *extras) for shape in shapes]


def symbols(listing):
    return re.findall(r"^\w* +(\w) (\S+)$", listing, re.MULTILINE)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_strict_compilers_find_nothing_and_all_filters_link_together(compiler, emit_shapes, run):
    names = emit_shapes(SHAPES)
    run(compiler, *STRICT_C, "-fno-stack-protector", "-r", *(f"{name}.c" for name in names), "-o", "all.o")
    found = symbols(run("nm", "all.o").stdout)
    assert {kind for kind, _ in found} <= set("TtrU")
    assert {name for kind, name in found if kind == "U"} <= {"sqrt", "sqrtf", "fabs", "fabsf"}
    assert {name for kind, name in found if kind == "T"} == {
        f"{name}_{function}" for name in names for function in ("init", "step", "status", "bound")
    } | {f"{name}_doubted" for name in names[-3:]}


@pytest.mark.parametrize("level", ["-O0", "-Os", "-O2"])
@pytest.mark.parametrize(
    "target", [("arm-none-eabi", CORTEX_M4), ("riscv64-unknown-elf", RISC_V)], ids=lambda t: t[0]
)
def test_a_float_filter_needs_no_library_and_no_double(target, level, emit_shapes, run):
    tools, flags = target
    names = emit_shapes([(1, 0), (2, 2, True), (4, 5, True, "float", True), SHAPES[-1]])
    run(f"{tools}-gcc", *flags, *STRICT_C, level, "-c", *(f"{name}.c" for name in names))
    found = symbols(run(f"{tools}-nm", *(f"{name}.o" for name in names)).stdout)
    assert {name for kind, name in found if kind == "U"} <= {"sqrtf", "fabsf"}
    assert sum(kind == "T" for kind, _ in found) == 4 * len(names) + 1


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_examples_and_self_tests_draw_no_warnings(compiler, stored, emit, emit_shapes, run, tmp_path):
    emit_shapes(FEW_SHAPES[:3], "self_test")
    for name in ("bath", "servo_joint", "motor_drive", "discrete_cart"):
        emit(replace(stored(name), shipped=None), "self_test")
    assert run(compiler, *STRICT_C, "-fsyntax-only", *tmp_path.glob("*.c")).stdout == ""


def test_gains_of_zero_draw_no_warnings(emit, run):
    design = synthetic_design(2, 0)
    filters, fallback = design.constants.filters, (pair := design.constants.pairs[0]).fallback
    constants = replace(
        design.constants,
        filters=replace(filters, gain=0 * filters.gain),
        pairs=(
            replace(pair, fallback=replace(fallback, gain=0 * fallback.gain, output=0 * fallback.output)),
        ),
    )
    name = emit(replace(design, constants=constants))
    assert run("gcc", *STRICT_C, "-c", f"{name}.c").stdout == ""


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_headers_work_together_from_cpp(compiler, emit_shapes, run):
    includes = [f"-include{name}.h" for name in emit_shapes(FEW_SHAPES) * 2]
    options = ["-std=c++11", *WARNINGS, "-Wold-style-cast", "-fsyntax-only"]
    assert run(compiler, *options, *includes, "-xc++", "-").stdout == ""


def test_cppcheck_finds_nothing(emit_shapes, run, tmp_path):
    emit_shapes(FEW_SHAPES)
    emit_shapes(FEW_SHAPES[1:2], "self_test")
    # cppcheck reads no system headers. Without these it would stop at an #error and check nothing.
    ieee = [
        "-DFLT_RADIX=2",
        "-DFLT_MANT_DIG=24",
        "-DFLT_MAX_EXP=128",
        "-DDBL_MANT_DIG=53",
        "-DDBL_MAX_EXP=1024",
    ]
    checks = ["--enable=warning,style,performance,portability", "--std=c99", "--quiet"]
    assert run("cppcheck", *checks, *ieee, *tmp_path.glob("*.c")).stdout == ""


@pytest.mark.parametrize(
    ("precision", "command", "remedy"),
    [
        ("float", "gcc -ffast-math", "-fno-fast-math"),
        ("float", "gcc -Ofast", "-fno-fast-math"),
        ("float", "gcc -ffinite-math-only", "-fno-fast-math"),
        ("float", "gcc -funsafe-math-optimizations", "-fno-fast-math"),
        ("double", "clang -ffast-math", "-fno-fast-math"),
        ("double", "clang -ffinite-math-only", "-fno-fast-math"),
        ("float", "gcc -mfpmath=387", "-mfpmath=sse"),
        ("double", "gcc -mfpmath=387", "-mfpmath=sse"),
        ("double", "gcc -fsingle-precision-constant", "compile_without_single_precision_constants"),
        ("double", "avr-gcc -mmcu=atmega328p -std=gnu11", "precision float"),
    ],
)
def test_a_broken_assumption_stops_the_compiler_with_the_remedy(precision, command, remedy, emit_shapes, run):
    if "387" in command and platform.machine() != "x86_64":
        pytest.skip("only an x86 compiler has x87 arithmetic")
    (name,) = emit_shapes([(2, 1, False, precision)])
    result = run(*command.split(), "-c", f"{name}.c", check=False)
    assert result.returncode
    assert any(remedy in line for line in result.stdout.splitlines() if "error" in line)
