"""Each compiler's unsafe mode is refused with that compiler's remedy, and its safe mode is not."""

import platform

import pytest

from tests.support.synthetic import synthetic_design

# Compilers that are not installed are simulated by defining the macros that they define.
ARMCLANG = "clang -D__ARMCC_VERSION=6190004"
TI = "gcc -D__TI_STRICT_FP_MODE__"
REASSOCIATE = "-ffast-math -fno-finite-math-only"
REMEDIES = ["-fno-fast-math", "-ffp-mode=full", "/fp:precise", "--fp_mode=strict --fp_reassoc=off", "-msse2"]
GNU, ARM, MSVC, STRICT, SSE = REMEDIES
x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 has x87 arithmetic")


@pytest.mark.parametrize("precision", ["float", "double"])
@pytest.mark.parametrize(
    ("command", "remedies"),
    [
        (f"clang --target=arm-none-eabi -mcpu=cortex-m4 {REASSOCIATE}", [GNU]),
        (f"clang --target=aarch64-none-elf {REASSOCIATE}", [GNU]),
        (f"clang --target=aarch64-none-elf {REASSOCIATE} -fno-fast-math", []),
        (f"{ARMCLANG} -D__ARM_FP_FAST", [ARM]),
        (f"{ARMCLANG} -ffinite-math-only", [ARM]),
        (ARMCLANG, []),
        (f"{TI}=0", [STRICT]),
        (f"{TI}=1", []),
        ("gcc -D_MSC_VER=1930 -D_M_FP_FAST", [MSVC]),
        ("clang --target=x86_64-pc-windows-msvc -ffast-math", [GNU, MSVC]),
        pytest.param("g++ -std=c++98 -mfpmath=387", [SSE], marks=x86),
        pytest.param("gcc -std=gnu89 -mfpmath=387", [SSE], marks=x86),
        ("g++ -std=c++98", []),
    ],
)
def test_a_mode_is_refused_with_its_own_remedy(command, remedies, precision, emit, run, tmp_path):
    name = emit(synthetic_design(2, 1, False, precision))
    # The guards need nothing from math.h, which Clang's other targets do not have.
    (tmp_path / "math.h").touch()
    options = ["-ffreestanding", "-I.", "-Werror=undef", "-E", "-o", "out.i"]
    result = run(*command.split(), *options, f"{name}.c", check=False)
    assert [remedy for remedy in REMEDIES if remedy in result.stdout] == remedies
    assert bool(result.returncode) == bool(remedies), result.stdout
