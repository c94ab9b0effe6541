"""An archive and Zarr arrays that version 0.3.0 wrote are read in the same way for ever."""

import hashlib
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

import vqcore

FOLDERS = Path(__file__).parents[1] / "stored" / "folders"
JPEG_SHA256 = "40729cc82ffb28c86499e1b218e64b456359e425528c5686ddc5be30110df0fd"
DATE_NS = 1_500_000_000 * 10**9


def test_an_archive_of_two_runs_is_restored(tmp_path):
    shutil.unpack_archive(FOLDERS / "archive-1.zip", tmp_path / "small")
    report = vqcore.extract(tmp_path / "small", back := tmp_path / "back")
    assert not report.failed
    names = {path.relative_to(back).as_posix() for path in back.rglob("*")}
    assert names == {".notes", ".notes (2)", "album", "album/empty", "album/é.jpg"}
    assert (back / ".notes").read_bytes() == b"first"
    assert (back / ".notes (2)").read_bytes() == b"second"
    assert hashlib.sha256((back / "album/é.jpg").read_bytes()).hexdigest() == JPEG_SHA256
    assert {(back / name).stat().st_mtime_ns for name in names} == {DATE_NS}
    if os.name == "posix":
        assert stat.S_IMODE((back / ".notes").stat().st_mode) == 0o640


@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [
        ("tiny-bands", (16, 8, 8), "uint16"),
        ("long-row", (2500,), "int32"),
        ("four-axes", (2, 3, 40, 40), "float32"),
    ],
)
def test_each_layout_of_a_zarr_chunk_is_read(tmp_path, name, shape, dtype):
    zarr = pytest.importorskip("zarr")
    shutil.unpack_archive(FOLDERS / "zarr-layouts.zip", tmp_path)
    expected = (np.arange(np.prod(shape)) % 251).reshape(shape).astype(dtype)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / name)[...], expected, strict=True)
