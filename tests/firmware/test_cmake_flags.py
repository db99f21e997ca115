"""The CMake target takes the firmware's CPU flags, and keeps its own arithmetic."""

import json

import pytest

from tests.support.synthetic import synthetic_design

HEAD = """
cmake_minimum_required(VERSION 3.13)
project(parent C)
set(cpu -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard)
add_link_options(${cpu} --specs=nosys.specs)
add_library(cpu_flags INTERFACE)
target_compile_options(cpu_flags INTERFACE ${cpu} -Os -ffast-math -Wall $<$<COMPILE_LANGUAGE:CXX>:-fno-rtti>)
"""
FILTERS = "add_subdirectory(filters)\n"
FIRMWARE = "add_executable(firmware ${CMAKE_SOURCE_DIR}/main.c)\n"
DIRECT = FIRMWARE + "target_link_libraries(firmware PRIVATE cpu_flags bpcc::NAME)\n"
ARM = ["-DCMAKE_SYSTEM_NAME=Generic", "-DCMAKE_C_COMPILER=arm-none-eabi-gcc", "-DCMAKE_C_COMPILER_WORKS=1"]
LAYOUTS = {
    "direct": FILTERS + DIRECT,
    "included after its user": DIRECT + "include(filters/NAME.cmake)",
    "through interfaces in a subdirectory": FILTERS + """
        add_library(inner INTERFACE)
        add_library(outer INTERFACE)
        add_library(board::all ALIAS outer)
        target_link_libraries(inner INTERFACE $<BUILD_INTERFACE:bpcc::NAME> outer)
        target_link_libraries(outer INTERFACE inner cpu_flags)
        add_subdirectory(app)
    """,
    "the firmware's own options": FILTERS + FIRMWARE + """
        target_compile_options(firmware PRIVATE "SHELL:-mcpu=cortex-m4 -mfloat-abi=hard" -include NAME.h)
        target_link_libraries(firmware PRIVATE bpcc_NAME)
    """,
    "through a library": FILTERS + FIRMWARE + """
        add_library(control STATIC main.c)
        target_link_libraries(control PUBLIC cpu_flags bpcc::NAME)
        target_link_libraries(firmware PRIVATE control)
    """,
    "two users that differ": FILTERS + """
        add_executable(other main.c)
        target_compile_options(other PRIVATE -Wa,-W -mno-unaligned-access)
        target_link_libraries(other PRIVATE cpu_flags bpcc::NAME)
    """ + DIRECT + "target_compile_options(firmware PRIVATE -Wa,-W)",
    "zephyr": """
        add_library(zephyr_interface INTERFACE)
        target_compile_options(zephyr_interface INTERFACE ${cpu} -ffast-math)
    """ + FILTERS + FIRMWARE + """
        target_compile_options(firmware PRIVATE ${cpu})
        target_link_libraries(firmware PRIVATE bpcc::NAME)
    """,
    "the manual's line for old CMake": "set(CMAKE_VERSION 3.18)\n" + FILTERS + DIRECT + """
        target_link_libraries(bpcc_NAME PRIVATE cpu_flags)
    """,
    "the manual's line on new CMake": FILTERS + DIRECT + "target_link_libraries(bpcc_NAME PRIVATE cpu_flags)",
}  # fmt: skip


@pytest.fixture
def configure(emit, run, require, tmp_path):
    """Configure a project in `folder`, and return the words of the command that compiles the filter."""
    require("make")

    def filter_command(text, *options, folder="."):
        root = tmp_path / folder
        name = emit(synthetic_design(2, 1), "cmake", "self_test", folder=f"{folder}/filters")
        (root / "CMakeLists.txt").write_text(text.replace("NAME", name))
        (root / "app").mkdir()
        (root / "app/CMakeLists.txt").write_text(FIRMWARE + "target_link_libraries(firmware board::all)")
        (root / "main.c").write_text(
            f'#include "{name}.h"\nstatic {name}_state s;\n'
            f"int main(void) {{ {name}_init(&s); return {name}_step(&s, 0, 0) > 1e6f; }}\n"
        )
        run("cmake", "-S", root, "-B", "out", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON", *options)
        commands = json.loads((tmp_path / "out/compile_commands.json").read_text())
        return next(entry["command"].split() for entry in commands if entry["file"].endswith(f"/{name}.c"))

    return filter_command


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.thorough(but=[0, 4, 8])
def test_a_hard_float_firmware_links(layout, configure, run, require):
    require("arm-none-eabi-gcc")
    words = configure(HEAD + LAYOUTS[layout], *ARM, "-DCMAKE_TRY_COMPILE_TARGET_TYPE=STATIC_LIBRARY")
    assert "Linking C static library" in run("cmake", "--build", "out").stdout
    assert {"-mfloat-abi=hard", "-fno-fast-math"} <= set(words)
    assert not {"-fno-rtti", "-include", "-mno-unaligned-access"} & set(words)
    assert ("-Wall" in words) == ("manual" in layout)


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [("ARMClang", {"-ffp-mode=full"}), ("TI", {"--fp_mode=strict", "--fp_reassoc=off"})],
)
def test_a_simulated_vendor_compiler_gets_its_strict_flags(compiler, flags, configure):
    words = configure(f"{HEAD}set(CMAKE_C_COMPILER_ID {compiler})\ninclude(filters/NAME.cmake)")
    assert flags <= set(words) and "-fno-associative-math" not in words


def test_a_bracket_in_the_path_is_no_wildcard(configure, run):
    head = "cmake_minimum_required(VERSION 3.13)\nproject(parent C)\nadd_library(cpu_flags INTERFACE)\n"
    assert "-fno-fast-math" in configure(head + FILTERS + DIRECT, folder="rev [b]")
    run("cmake", "--build", "out")
    assert run("./out/firmware", check=False).returncode == 0
