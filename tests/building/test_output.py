"""A rebuild writes through links, and leaves modes as they were."""

import pytest

import bpcc
from bpcc.building.output import write_files


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_a_linked_file_gets_the_new_text(tmp_path, link):
    shipped, built = tmp_path / "firmware.c", tmp_path / "filter.c"
    shipped.write_text("old")
    getattr(built, link)(shipped)
    assert write_files(tmp_path, {"filter.c": "new"}) == [built]
    assert shipped.read_text() == "new" and built.samefile(shipped)
    assert sorted(tmp_path.iterdir()) == [built, shipped]


def test_a_link_to_nothing_gets_its_file(tmp_path):
    (tmp_path / "filter.c").symlink_to("firmware/filter.c")
    write_files(tmp_path, {"filter.c": "new"})
    assert (tmp_path / "firmware/filter.c").read_text() == "new"


def test_a_link_to_itself_is_a_clear_error(tmp_path):
    (tmp_path / "filter.c").symlink_to("filter.c")
    with pytest.raises(bpcc.InputError, match="symbolic links"):
        write_files(tmp_path, {"filter.c": "new"})


@pytest.mark.parametrize("mode", [0o444, 0o600, 0o775])
def test_a_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "filter.c"
    path.write_text("old")
    path.chmod(mode)
    write_files(tmp_path, {"filter.c": "new"})
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)
