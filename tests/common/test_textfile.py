"""Reading a text file costs memory by its size, not by its limit."""

import tracemalloc

import pytest

from gateway.common.errors import InputError
from gateway.common.textfile import read_text, text_blocks


@pytest.mark.parametrize(("encoding", "whole"), [("utf-16", False), ("utf-16", True), ("utf-8", True)])
def test_a_small_file_under_a_large_limit_needs_little_memory(tmp_path, encoding, whole):
    path, text = tmp_path / "series.csv", "time,load_kw\n" * 40
    path.write_text(text, encoding)
    tracemalloc.start()
    try:
        assert "".join(text_blocks(path, 2000, whole=whole)) == text
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_utf_16_of_several_blocks_is_read_whole_up_to_the_limit(tmp_path):
    path, text = tmp_path / "series.csv", "año,1\n" * 200_000
    path.write_text(text, "utf-16")
    assert "".join(text_blocks(path, 3)) == text
    with pytest.raises(InputError, match="limit of 2 MB"):
        read_text(path, 2)
