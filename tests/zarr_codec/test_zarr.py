"""The codec `vqi` under real Zarr, xarray and Dask, which find it by its entry point."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vqcore.testing.cases import bands

zarr = pytest.importorskip("zarr")
CUBE = np.moveaxis(bands("int16", (37, 45, 5)), 2, 0)


def created(store, shape, chunks, dtype="int16", shards=None, fill_value=0, **configuration):
    serializer = {"name": "vqi", "configuration": configuration}
    options = {"dtype": dtype, "shards": shards, "fill_value": fill_value, "compressors": None}
    return zarr.create_array(store, shape=shape, chunks=chunks, serializer=serializer, **options)


@pytest.mark.parametrize(
    ("pixels", "chunks", "options", "picture"),
    [
        (CUBE[0], (16, 32), {}, (16, 32)),
        (CUBE, (5, 16, 32), {}, (16, 32, 5)),
        (CUBE, (1, 16, 32), {}, (16, 32)),
        (CUBE.T, (16, 32, 2), {}, (16, 32, 2)),
        (CUBE, (5, 3, 32), {"band_axis": 0}, (3, 32, 5)),
        (CUBE, (5, 16, 7), {"band_axis": -1}, (5, 16, 7)),
        (CUBE, (16, 16, 16), {}, (256, 16)),
        (CUBE.ravel(), (3000,), {}, (3, 1024)),
        (np.stack([CUBE, -CUBE]), (1, 5, 4, 32), {"band_axis": 1}, (4, 32, 5)),
        (CUBE.view(np.uint16).astype(">u2"), (3, 40, 40), {"effort": 1}, (40, 40, 3)),
        (CUBE.astype(np.int8), (4, 40, 40), {}, (40, 40, 4)),
        (CUBE.astype(np.uint8), (4, 40, 40), {}, (40, 40, 4)),
    ],
)
def test_chunks_are_files_of_plain_bands(tmp_path, pixels, chunks, options, picture):
    created(tmp_path, pixels.shape, chunks, pixels.dtype, **options)[...] = pixels
    assert np.array_equal(zarr.open_array(tmp_path)[...], pixels)
    header = vqcore.inspect(tmp_path.joinpath("c", *"0" * len(chunks)))
    assert (header.mode, header.shape) == ("bands", picture)


def test_shards(tmp_path):
    created(tmp_path, CUBE.shape, (5, 16, 16), shards=(5, 32, 32))[...] = CUBE
    assert np.array_equal(zarr.open_array(tmp_path)[1:, 9:, 30:], CUBE[1:, 9:, 30:])


def test_the_bound_holds_however_often_a_chunk_is_rewritten(tmp_path):
    pixels = CUBE[:, :8, :12].copy()
    pixels[:, 0, :3] = -32768, 32767, -9999
    array = created(tmp_path, (5, 9, 12), (5, 9, 12), fill_value=-9999, max_error=3)
    for row in range(8):
        array[:, row] = pixels[:, row]
    assert np.abs(array[:, :8].astype(int) - pixels).max() == 3
    assert (array[:, 8] == -9999).all()
    assert (array[:, 0, 2] == -9999).all()


@pytest.mark.parametrize("marker", [-9999, -999, 9999, 0, -1, -32768, 32767, -5000, 20000])
@pytest.mark.parametrize("bound", [1, 2, 40])
def test_a_marker_stays_apart_from_the_data(marker, bound):
    """The last two are no customary markers, and so count only as a chunk's extremes."""
    offsets = np.arange(-200 if marker != -5000 else 0, 200 if marker != 20000 else 1)
    pixels = np.resize((marker + offsets).clip(-32768, 32767), (30, 30)).astype(np.int16)
    array = created({}, (30, 30), (32, 32), fill_value=-20001, max_error=bound)
    array[...] = pixels
    assert np.array_equal(
        np.sign(array[...].astype(int) - marker), np.sign(pixels - np.int32(marker))
    )
    assert 0 < np.abs(array[...].astype(int) - pixels).max() <= bound


@given(
    st.sampled_from(["uint8", "int8", "uint16", "int16"]),
    st.integers(1, 300),
    st.integers(0, 127),
    st.integers(0, 2**32 - 1),
)
def test_no_order_of_writes_breaks_the_bound(dtype, bound, fill, seed):
    random, limits = np.random.default_rng(seed), np.iinfo(dtype)
    array = created({}, (4, 6), (4, 6), dtype, fill_value=fill, max_error=bound)
    meant = np.full((4, 6), fill)
    for row in random.integers(0, 4, 8):
        values = random.choice([limits.min, 0, limits.max]) + random.integers(-400, 400, 6)
        array[row] = meant[row] = values.clip(limits.min, limits.max)
        assert np.abs(array[...] - meant).max() <= bound


def test_chunks_on_the_plain_grid_are_not_moved_again():
    """They may come from any writer that rounds to steps from the fill value, and clips."""
    pixels = (np.arange(-40, 40) * 7 + 5).clip(-128, 127).astype(np.int8).reshape(8, 10)
    array = created({}, (8, 10), (8, 10), "int8", fill_value=5, max_error=3)
    array[...] = pixels
    assert np.array_equal(array[...], pixels)


def test_xarrays_missing_values_stay_missing():
    xarray, store = pytest.importorskip("xarray"), zarr.storage.MemoryStore()
    values = np.linspace(-10.01, 1, 1200).reshape(30, 40).round(3)
    values[(values == -9.999) | (np.arange(40) < 5)] = np.nan
    serializer = {"name": "vqi", "configuration": {"max_error": 9}}
    encoding = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -9999}
    encoding |= {"serializer": serializer, "compressors": None}
    scene = xarray.Dataset({"a": (("y", "x"), values)})
    scene.to_zarr(store, zarr_format=3, consolidated=False, encoding={"a": encoding})
    back = xarray.open_zarr(store, consolidated=False, chunks=None).a.values
    assert np.allclose(back, values, rtol=0, atol=0.0095, equal_nan=True)


@pytest.mark.parametrize(
    ("chunks", "options", "cause"),
    [
        ((4, 4), {"dtype": "complex64"}, "not complex64"),
        ((4, 4), {"dtype": "int64", "shards": (4, 4)}, "not int64"),
        ((4, 4), {"dtype": "bool", "max_error": 1}, "not apply to bool"),
        ((2**18, 2**19), {}, "past the limit"),
        ((4, 4, 4), {"band_axis": 3, "shards": (4, 4, 4)}, "band_axis=3"),
        ((4, 4, 4), {"band_axis": 3}, "band_axis=3"),
        ((4, 4), {"max_error": -1}, "max_error must be"),
        ((4, 4), {"max_eror": 1}, "did you mean 'max_error'"),
    ],
)
def test_what_it_cannot_store_is_refused_at_once(tmp_path, chunks, options, cause):
    with pytest.raises(vqcore.OptionError, match=cause):
        created(tmp_path, chunks, chunks, **options)
    assert not (tmp_path / "zarr.json").exists()


def test_a_damaged_or_foreign_chunk_is_an_error(tmp_path):
    array, chunk = created(tmp_path, (8, 8), (8, 8)), tmp_path / "c" / "0" / "0"
    array[...] = CUBE[0, :8, :8]
    for data, cause in (
        (chunk.read_bytes()[:-1], "truncated"),
        (vqcore.encode(CUBE[0, :1, :8]), r"holds int16 \(1, 8\)"),
    ):
        chunk.write_bytes(data)
        with pytest.raises(vqcore.FormatError, match=cause):
            array[...]


def test_the_manuals_examples_run_on_a_cluster(tmp_path, monkeypatch):
    xarray, distributed = pytest.importorskip("xarray"), pytest.importorskip("distributed")
    page = (Path(__file__).parents[2] / "docs" / "zarr.md").read_text("utf-8")
    reflectance = CUBE / np.float32(1e4)
    dataset = xarray.Dataset({"reflectance": (("band", "y", "x"), reflectance)})
    monkeypatch.chdir(tmp_path)
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster):
        for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(code.replace("512", "32"), {"pixels": CUBE, "dataset": dataset})
        back = xarray.open_zarr("scenes.zarr", consolidated=False)["reflectance"]
        assert back.chunks == ((5,), (32, 5), (32, 13))
        assert 0.0009 < np.abs(back.to_numpy() - reflectance).max() <= 0.001
    assert np.array_equal(zarr.open_array("scene.zarr")[...], CUBE)
