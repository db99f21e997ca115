"""What ships is what is verified."""

import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from bpcc.cli import cli

SPEC = Path(__file__).parents[2] / "examples/cruise.bpc"
LIBRARY = Path("arduino/cruise")


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    assert run("build", SPEC, "-o", folder, "--arduino", "--cmake", "--self-test").exit_code == 0
    return folder


@pytest.fixture
def folder(built, tmp_path):
    return Path(shutil.copytree(built, tmp_path / "out"))


@pytest.mark.parametrize("name", ["cruise.c", "cruise.h", "cruise.cert.json", "cruise_self_test.c"])
@pytest.mark.thorough(but=[0])
def test_an_edited_copy_fails_both_checks_until_it_is_rebuilt(folder, name):
    (folder / LIBRARY / "src" / name).write_text("/* mine */")
    for command in (["verify", folder], ["build", SPEC, "-o", folder, "--check"]):
        result = run(*command)
        assert result.exit_code == 1 and f"src/{name}" in result.stderr
    assert "up to date" not in run("build", SPEC, "-o", folder).stdout
    assert run("verify", folder).exit_code == run("build", SPEC, "-o", folder, "--check").exit_code == 0


def test_a_missing_copy_and_one_that_hides_the_librarys_are_found(folder):
    (folder / LIBRARY / "src/cruise.c").unlink()
    (folder / LIBRARY / "examples/cruise_loop/cruise.h").write_text("/* mine */")
    complaint = run("verify", folder).stderr
    assert "cruise.c is missing" in complaint and "cruise_loop/cruise.h differs" in complaint


@pytest.mark.parametrize("name", ["cruise.cmake", "cruise_self_test.h"])
def test_check_covers_the_extras_that_are_there_without_their_options(folder, name):
    (folder / name).write_text((folder / name).read_text() + "\n")
    assert run("build", SPEC, "-o", folder, "--check").exit_code == 1


@pytest.mark.parametrize("inside", [".", "src"])
def test_the_shipped_library_verifies_by_itself(folder, tmp_path, inside):
    library = Path(shutil.move(folder / LIBRARY, tmp_path / "shipped"))
    shutil.rmtree(folder)
    assert run("verify", library / inside).exit_code == 0
    source = library / "src/cruise.c"
    source.write_text(source.read_text().replace("return u;", "return u_wanted;"))
    assert run("verify", library / inside).exit_code == 1
