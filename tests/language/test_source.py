import pytest

from bpcc.errors import InputError
from bpcc.language.size_limits import MAX_CHARACTERS
from bpcc.language.source import decode, read_text

TEXT = "param k = 10 ± 1  # 5 µs – °C\nx’ = k·u\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "a.bpc") == TEXT


def test_big_endian_mark():
    assert decode(("\ufeff" + TEXT).encode("utf-16-be"), "a.bpc") == TEXT


@pytest.mark.parametrize("data", [b"\x7fELF\x02\x01\x01" + bytes(50), bytes(range(256))])
def test_binary_is_refused(data):
    with pytest.raises(InputError, match=r"^a\.bpc:1:1: this is a binary file"):
        decode(data, "a.bpc")


@pytest.mark.parametrize("size", [MAX_CHARACTERS + 1, 10 * MAX_CHARACTERS])
def test_oversized_file_is_refused(tmp_path, size):
    (tmp_path / "a.bpc").write_text("#" * size)
    with pytest.raises(InputError, match="the limit is 100,000 characters"):
        read_text(tmp_path / "a.bpc")


def test_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "motor.bpc").write_text("sample 1 ms")
    assert read_text(tmp_path / "motor.bpc") == "sample 1 ms"
    with pytest.raises(InputError, match=r"no such file\. Did you mean .*motor\.bpc\?"):
        read_text(tmp_path / "motr.bpc")


def test_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="it is a folder"):
        read_text(tmp_path)


def test_a_stray_control_character_is_located():
    with pytest.raises(InputError, match=r"^a\.bpc:11:3: the control character U\+001B"):
        decode((TEXT * 5 + "# \x1b[0m").encode(), "a.bpc")
