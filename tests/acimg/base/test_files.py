import os
from pathlib import Path

import pytest

from acimg.base import files


@pytest.mark.parametrize(
    ("path", "was", "expected"),
    [
        ("/study/raw/a.tif", "/study/results/a.acimg", "raw/a.tif"),
        (r"D:\study\raw\a.tif", r"d:\Study\results\a.acimg", "raw/a.tif"),
        (r"\\nas\lab\raw\a.tif", r"\\nas\lab\results\a.acimg", "raw/a.tif"),
        (r"E:\raw\a.tif", r"C:\results\a.acimg", None),
    ],
)
def test_paths_move_along_between_systems_but_not_across_drives(tmp_path, path, was, expected):
    found = files.moved_along(path, was, tmp_path / "results/a.acimg")
    assert found == (tmp_path / expected if expected else Path(path))


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_another_program_holds_open(tmp_path, monkeypatch, refusals):
    """As on Windows, where it cannot be replaced until that lets go."""
    tries, replace = [], os.replace
    (path := tmp_path / "cells.csv").write_text("old")

    def held(source, target):
        tries.append(target)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    try:
        with files.atomic(path) as temporary:
            temporary.write_text("new")
    except PermissionError as error:
        assert "close that" in str(files.unwritable(path, error, ""))  # noqa: PT017
    assert [own.read_text() for own in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_each_kind_of_line_end_is_one_line_end_wherever_a_block_stops(tmp_path, ending):
    """In a table of one column, an empty line is a missing value, so none may be added or lost."""
    text = "pupil\n1.5\n\n22\n3\n\n\n4.25\n"
    (path := tmp_path / "table.csv").write_bytes(text.replace("\n", ending).encode())
    assert files.read_text(path, "table") == text
    for size in range(8, 30):
        blocks = list(files.text_blocks(path, "table", size))
        assert "".join(blocks) == text
        assert all(block.endswith("\n") for block in blocks)
