"""Every sensible spelling of $CC works, and every failure is one line. The mocks are shell scripts."""

import shutil

import pytest

from bpcc.errors import InputError
from bpcc.firmware import toolchain
from bpcc.firmware.compiled import load_library

NAMES = ("init", "step", "status", "bound")
FUNCTIONS = [f"f_{function}" for function in NAMES]
HEADER = "".join(f"int {function}(void);\n" for function in FUNCTIONS)
SOURCE = HEADER.replace(";", " { return 7; }")
REAL = '#!/bin/sh\nexec cc "$@"\n'

# Logs its arguments, and builds for the host whatever they ask for.
MSVC = """#!/bin/sh
[ "$1" = -dumpmachine ] && echo x86_64-pc-windows-msvc && exit
printf '%s\\n' "$@" > arguments
for word; do
    case $word in
        /Tc*) source=${word#/Tc} ;; *.c) source=$word ;;
        /Fe*) library=${word#/Fe} ;; *.dll) library=$word ;;
    esac
done
exec cc -shared -fPIC "$source" -o "$library"
"""


@pytest.fixture
def load(monkeypatch, tmp_path):
    """load(cc, {path: script}) builds with that $CC, from a folder that holds those programs."""
    monkeypatch.chdir(tmp_path)

    def with_compiler(cc, programs, mode=0o755):
        for name, script in programs.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(script)
            (tmp_path / name).chmod(mode)
        monkeypatch.setenv("CC", cc.replace("@", str(tmp_path)))
        return load_library.__wrapped__("f", HEADER, SOURCE, NAMES).functions

    return with_compiler


@pytest.mark.parametrize(
    ("cc", "path"),
    [
        ("@/my tools/cc", "my tools/cc"),
        ("@/my tools/cc -g '-DA=b c'", "my tools/cc"),
        ('"@/my tools/cc" -g', "my tools/cc"),
        (r"@/my\ tools/cc -g", "my tools/cc"),
        (r"@/C:\tools\cc -g", r"C:\tools\cc"),
        (r'"@/C:\my tools\cc"', r"C:\my tools\cc"),
        ("@/o'brien/cc -g", "o'brien/cc"),
        ("./mock", "mock"),
        ("env tools/cc -g", "tools/cc"),
        (r"env ./a\b -g", r"a\b"),
        (" ", "unused"),
    ],
)
def test_a_spelling_of_cc_works(cc, path, load):
    assert load(cc, {path: REAL}).f_step() == 7


def test_relative_programs_can_be_run_from_another_folder(load, tmp_path):
    load("./launch tools/cc -I.", {"launch": '#!/bin/sh\nexec "$@"\n', "tools/cc": REAL})
    assert toolchain.c_compiler() == [str(tmp_path / "launch"), str(tmp_path / "tools/cc"), "-I."]


def test_a_launcher_gets_the_compiler_and_its_options(load, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    launcher = '#!/bin/sh\necho "$1 $2" > launched; shift 2; exec cc "$@"\n'
    assert load("ccache gcc -m64", {"ccache": launcher}).f_step() == 7
    assert (tmp_path / "launched").read_text() == "gcc -m64\n"


@pytest.mark.parametrize(
    ("cc", "script", "message"),
    [
        ("no-such-compiler -g", "", "`no-such-compiler` was not found"),
        ('""', "", "was not found"),
        ('"cc -g', "", "unbalanced quote"),
        ("./mock", "not a program", "could not be started"),
        ("./mock", "#!/bin/sh\nexit 3", "failed with exit status 3$"),
        ("./mock", "#!/bin/sh\nkill -9 $$", "failed with signal 9$"),
        ("./mock", "#!/bin/sh\nprintf 'In f:\\nerror: \\377 bad\\nmore\\n'; exit 1", "1: error: . bad$"),
        ("./mock", "#!/bin/sh\n", "wrote no library"),
        ("cc -fdiagnostics-color=always -Dreturn=,", "", r"status 1: \S+ .*error: expected"),
        ("cc -lno_such_library", "", "no_such_library.*no_such_library"),
        ("cc -fvisibility=hidden", "", "does not export `f_init`"),
        ("arm-none-eabi-gcc -nostdlib", "", "cannot be loaded .*a compiler for this machine"),
    ],
)
def test_a_failure_is_one_line(cc, script, message, load):
    if cc.startswith("arm") and not shutil.which(cc.split()[0]):
        pytest.skip("needs a cross compiler")
    with pytest.raises(InputError, match=message) as caught:
        load(cc, {"mock": script})
    assert str(caught.value).isprintable()


def test_a_file_that_may_not_be_run_is_named_as_such(load):
    with pytest.raises(InputError, match="my tools/cc` is not executable"):
        load("@/my tools/cc -g", {"my tools/cc": REAL}, mode=0o644)


def test_a_compiler_that_hangs_is_stopped(load, monkeypatch):
    monkeypatch.setattr(toolchain, "TIMEOUT_SECONDS", 0.2)
    with pytest.raises(InputError, match=r"did not finish in 0\.2 s"):
        load("./mock", {"mock": "#!/bin/sh\nexec sleep 20"})


@pytest.mark.parametrize("program", ["clang", "cl", "CL.EXE", "clang-cl"])
def test_an_msvc_target_gets_exports_and_no_unix_options(program, load, tmp_path):
    assert load(f"./{program}", {program: MSVC}).f_step() == 7
    words = (tmp_path / "arguments").read_text().splitlines()
    prefix = "-Wl," if program == "clang" else ""
    assert words[-4:] == [f"{prefix}/EXPORT:{function}" for function in FUNCTIONS]
    assert ("/LD" in words) != ("-shared" in words) == (program == "clang")
    assert not {"-fPIC", "-lm"} & set(words)
