import contextlib
import warnings

import numpy as np
import pytest

import vqcore
from vqcore.convert import import_file


@pytest.fixture(scope="session")
def exactly():
    """Convert a file's bytes without loss, and return the decoder of the result."""
    encoder = vqcore.Encoder(codec="lossless", effort=1)

    def convert(data, **options):
        result = import_file(data, "a", encoder, **options)
        assert [loss for loss in result.losses if loss.kind != "previews"] == []
        return vqcore.Decoder.open(result.data)

    return convert


class Gdal:
    """A second implementation of TIFF, JPEG 2000, PNM and more, through rasterio."""

    def __init__(self, rasterio):
        self._rasterio = rasterio

    @contextlib.contextmanager
    def opened(self, data):
        quiet = warnings.catch_warnings(action="ignore")
        with quiet, self._rasterio.MemoryFile(data) as memory, memory.open() as file:
            yield file

    def read(self, data):
        """Return a file's samples, with the bands last."""
        with self.opened(data) as file:
            return np.moveaxis(file.read(), 0, 2).squeeze()

    def write(self, pixels, driver="GTiff", on_map=True, colours=None, window=None, **options):
        """Return the file that GDAL writes. With a `window`, only that part is written."""
        bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
        options |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
        if on_map:
            options |= {
                "crs": "EPSG:32633",
                "transform": self._rasterio.Affine(10, 0, 5, 0, -10, 9),
            }
        with warnings.catch_warnings(action="ignore"), self._rasterio.MemoryFile() as memory:
            with memory.open(driver=driver, dtype=pixels.dtype, **options) as file:
                part = bands if window is None else bands[:, :window, :window]
                file.write(part, window=window and ((0, window), (0, window)))
                if colours:
                    file.write_colormap(1, colours)
            return memory.read()


@pytest.fixture(scope="session")
def gdal():
    return Gdal(pytest.importorskip("rasterio"))
