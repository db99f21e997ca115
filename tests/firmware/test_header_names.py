"""No filter may take the name of a header that the installed toolchains look up on the include path."""

import re
from pathlib import Path

import pytest

import bpcc
from bpcc.model.front_end.header_names import HIDDEN_HEADERS

STANDARD = """
    assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign stdarg
    stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath threads time
    uchar wchar wctype
"""
AVR = Path("/usr/share/arduino/hardware/arduino/avr")
SPEC = "input u in [-1, 1]\nx' = -x + u\nmeasure x +- 0.01\nlimit |x| <= 1\nsample 1 ms\n"


def top_level_headers(run, *command):
    """The headers that a compilation reads straight from a folder of its search path."""
    output = run(*command, "-M", "-MG", "-v", check=False).stdout
    searched = "".join(re.findall(r"<\.\.\.> search starts here:\n(.*?)End of search", output, re.DOTALL))
    folders = {Path(folder).resolve() for folder in searched.split()}
    paths = map(Path, re.findall(r"(/\S*/[A-Za-z]\w*\.h)\s", output))
    # GCC asks for "syslimits.h" and <backward/binders.h>, which the include path cannot hide by name.
    return {path.stem.lower() for path in paths if path.parent.resolve() in folders} - {
        "syslimits",
        "binders",
    }


@pytest.mark.parametrize(
    "compiler",
    [
        "gcc",
        "clang",
        "g++",
        "arm-none-eabi-gcc",
        "riscv64-unknown-elf-gcc --specs=picolibc.specs",
        "avr-gcc -mmcu=atmega328p",
    ],
)
def test_what_the_standard_headers_include_is_listed(compiler, run, tmp_path):
    (tmp_path / "all.c").write_text("".join(f"#include <{name}.h>\n" for name in STANDARD.split()))
    found = top_level_headers(run, *compiler.split(), "-O2", "-D_GNU_SOURCE", "-D_FORTIFY_SOURCE=2", "all.c")
    assert {"math", "stdint"} <= found
    assert (found | set(STANDARD.split())) - HIDDEN_HEADERS == set()


@pytest.mark.parametrize(("chip", "variant"), [("atmega328p", "standard"), ("atmega32u4", "leonardo")])
def test_what_arduinos_core_includes_is_listed(chip, variant, run, require):
    require(str(AVR))
    core = AVR / "cores" / "arduino"
    options = [f"-mmcu={chip}", "-std=gnu++11", "-DF_CPU=16000000L", "-DUSB_VID=1", "-DUSB_PID=1"]
    folders = [f"-I{core}", f"-I{AVR / 'variants' / variant}"]
    found = top_level_headers(run, "avr-g++", *options, *folders, *core.glob("*.c*"))
    assert {"arduino", "print", "pins_arduino"} <= found
    assert found - HIDDEN_HEADERS == set()


@pytest.mark.parametrize("name", ["limits", "stdint", "features", "StdBit", "Arduino", "print"])
def test_a_headers_name_is_refused_in_any_case(name):
    with pytest.raises(bpcc.SpecError, match="would hide"):
        bpcc.read_plant(f"controller {name}\n{SPEC}")


@pytest.mark.parametrize("name", ["link", "motor", "filter", "limits_filter"])
def test_a_harmless_name_is_allowed(name):
    assert bpcc.read_plant(f"controller {name}\n{SPEC}").name == name
