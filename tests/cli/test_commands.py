import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bpcc
from bpcc.building.output import write_files

OUT = Path("generated/lag")


def snapshot(folder=Path()):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def in_new_process(*arguments, without=(), **environment):
    blocked = "".join(f"sys.modules[{name!r}] = None; " for name in without)
    command = [sys.executable, "-c", f"import sys; {blocked}from bpcc.cli import main; main()", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)


def test_build_writes_three_files_and_a_summary(run):
    result = run("build", "lag.bpc")
    assert result.exit_code == 0
    assert sorted(path.name for path in OUT.iterdir()) == ["lag.c", "lag.cert.json", "lag.h"]
    assert all(word in result.stdout for word in ("[-1, 1]", "usable", "error radius", "hand-back", "lag.h"))
    assert "lag is verified" in run("verify", str(OUT)).stdout


def test_check_shows_the_model(run):
    facts = json.loads(run("check", "lag.bpc", "--json").stdout)
    expected = {"name": "lag", "order": 1, "period": 0.01, "directions": 1, "poles": [[-1, 0]]}
    assert {key: facts[key] for key in expected} == expected
    assert "d/dt x    = -x + 3 u" in run("check", "lag.bpc", "--set", "k=3").stdout


def test_check_follows_the_spec_the_options_and_the_files(run, spec):
    assert run("build", "lag.bpc", "--check").exit_code == 1 and not OUT.exists()
    run("build", "lag.bpc")
    before = snapshot()
    assert run("build", "lag.bpc", "--check").exit_code == 0
    assert "other --set" in run("build", "lag.bpc", "--check", "--set", "k=2.1").stderr
    assert "up to date" in run("build", "lag.bpc").stdout
    assert snapshot() == before

    spec.write_text(spec.read_text().replace("k = 2", "k = 2.05"))
    assert "spec has changed" in run("build", "lag.bpc", "--check").stderr
    assert "from the previous design" in run("build", "lag.bpc").stdout
    assert run("build", "lag.bpc", "--check").exit_code == 0

    (OUT / "lag.c").write_text((OUT / "lag.c").read_text() + "\n")
    assert run("build", "lag.bpc", "--check").exit_code == run("verify", str(OUT)).exit_code == 1
    assert run("build", "lag.bpc").exit_code == run("verify", str(OUT)).exit_code == 0


def test_set_reaches_the_certificate(run):
    run("build", "lag.bpc", "--set", "k=3 +- 5%")
    (k,) = bpcc.load(OUT).plant.parameters
    assert (float(k.low), float(k.high)) == (2.85, 3.15)


def test_a_failed_build_leaves_the_last_good_output(run, spec):
    run("build", "lag.bpc")
    spec.write_text(spec.read_text() + "z' = z + x\nw' = w\n")
    before = snapshot()
    result = run("build", "lag.bpc")
    assert result.exit_code == 1 and "no design found" in result.stderr
    assert snapshot() == before


def test_other_files_are_never_touched(run):
    Path("lag.c").write_text("int mine;")
    before = snapshot()
    result = run("build", "lag.bpc", "-o", ".")
    assert result.exit_code == 2 and "not written by bpcc" in result.stderr and snapshot() == before
    Path("lag.c").rename("mine.c")
    assert run("build", "lag.bpc", "-o", ".").exit_code == 0 and Path("mine.c").read_text() == "int mine;"


def test_a_rebuild_refreshes_the_library_but_not_an_edited_sketch(run):
    run("build", "lag.bpc", "--arduino")
    sketch = OUT / "arduino/lag/examples/lag_loop/lag_loop.ino"
    sketch.write_text(mine := sketch.read_text() + "// mine\n")
    assert "left alone" in run("build", "lag.bpc", "--set", "k=3").stdout
    assert sketch.read_text() == mine
    assert (OUT / "arduino/lag/src/lag.c").read_text() == (OUT / "lag.c").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["build", "missing.bpc"], "missing.bpc"),
        (["build", "lag.bpc", "--set", "k"], "NAME=VALUE"),
        (["build", "lag.bpc", "--set", "kk=1"], "`k`"),
        (["build", "lag.bpc", "-o", "lag.bpc/out"], "in the way"),
        (["verify", "nowhere"], "not a folder"),
        (["verify", "."], "no certificate"),
    ],
)
def test_a_wrong_call_exits_2_and_says_why(run, arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_a_spec_error_starts_with_its_place(run, spec):
    spec.write_text(spec.read_text().replace("k*u", "kk*u"))
    result = run("build", "lag.bpc")
    assert result.exit_code == 2 and result.stderr.startswith("lag.bpc:3:6:")


@pytest.mark.searches
def test_cold_builds_are_byte_identical_and_need_no_compiler(spec):
    for folder, seed in (("a", "1"), ("b", "2")):
        assert in_new_process("build", str(spec), "-o", folder, PYTHONHASHSEED=seed, PATH="").returncode == 0
    assert [data for data, _ in map(snapshot(Path("a")).get, sorted(Path("a").iterdir()))] == [
        path.read_bytes() for path in sorted(Path("b").iterdir())
    ]


def test_quick_commands_import_nothing_heavy(run):
    run("build", "lag.bpc")
    heavy = ["numpy", "sympy", "cvxpy", "lark", "jinja2", "matplotlib", "rich"]
    assert "simulate" in in_new_process("--help", without=heavy).stdout
    assert "up to date" in in_new_process("build", "lag.bpc", without=heavy).stdout
    solverless = ["cvxpy", "clarabel", "scipy", "bpcc.search"]
    assert "is verified" in in_new_process("verify", str(OUT), without=solverless).stdout


def test_a_failed_write_restores_every_file(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": "old", "c": "old"})
    swap = Path.replace

    def fail_at_c(source, target):
        if target.name == "c":
            raise OSError(28, "No space left on device")
        return swap(source, target)

    monkeypatch.setattr(Path, "replace", fail_at_c)
    with pytest.raises(bpcc.InputError, match="No space left"):
        write_files(tmp_path, dict.fromkeys("abc", "new"))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "c": "old"}


def test_an_interrupt_waits_until_the_set_is_whole(tmp_path):
    script = (
        "import pathlib, signal, sys; from bpcc.building.output import write_files\n"
        "swap = pathlib.Path.replace\n"
        "pathlib.Path.replace = lambda a, b: (swap(a, b), signal.raise_signal(signal.SIGTERM))\n"
        "write_files(pathlib.Path(sys.argv[1]), dict.fromkeys('abc', 'new'))"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == -signal.SIGTERM
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys("abc", "new")


@pytest.mark.thorough
def test_surprises_come_with_advice(run, spec):
    assert "No firmware computes in no time" in run("build", "lag.bpc").stdout.splitlines()[-1]
    assert "No firmware" not in run("build", "lag.bpc", "--set", "jitter=1%").stdout
    assert "narrow" in run("build", "lag.bpc", "--set", "noise=1", "--set", "k=2 +- 50%").stdout
    spec.write_text(spec.read_text().replace("|x| <= 1", "x <= 1"))
    assert "also keeps x above about -" in run("build", "lag.bpc").stdout
