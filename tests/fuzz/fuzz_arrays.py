"""Valid files of plain bands and of 16-bit colour, for `fuzz_targets.py` to damage."""

import io

import imagecodecs
import numpy as np
import tifffile

import vqcore
from vqcore.convert import export_file
from vqcore.testing.cases import bands, field

DEEP = bands("uint16", (9, 13, 3))


def containers():
    return [
        vqcore.encode(DEEP, transparency=(1, 2, 3), preview=4),
        vqcore.encode(DEEP[..., :2], append_images=[DEEP[..., 1:]]),
        vqcore.encode(bands("int16", (9, 13)), max_error=2),
        vqcore.encode(bands("int8", (9, 13, 1))),
        vqcore.encode(bands("uint8", (3, 4, 130)), effort=1),
    ]


def wide_containers():
    """Return files with each kind of map: a grid, a float's bits, a list, and several planes."""
    holed = field("float32", (6, 5))
    holed[0, :4] = np.nan, -0.0, np.inf, 1e20
    volume = field("float16", (15, 4, 2)).reshape(5, 3, 4, 2)
    return [
        vqcore.encode(holed, preview=3),
        vqcore.encode(holed, max_error=0.1),
        vqcore.encode(np.where(np.eye(12), np.nan, np.arange(144).reshape(12, 12) * 9.0)),
        vqcore.encode(holed.astype("float64") / 3),
        vqcore.encode(volume, stack=True, max_error=0.01),
        vqcore.encode(field("int32", (6, 5)), append_images=[field("int32", (6, 5)) + 1]),
        vqcore.encode(field("bool", (6, 5)).astype("uint32") * 4_000_000_007),
        vqcore.encode(field("bool", (6, 5, 2))),
    ]


def payloads(codec):
    """Return the images and options that try what a codec declares of samples."""
    bounds = [{}, {"max_error": 3}] if codec.bounds_error else [{}]
    return [
        (bands(dtype, (9, 13, count)), {"mode": "bands", **bound})
        for dtype in codec.sample_types
        for count in (1, 5)
        for bound in bounds
    ]


def sources(suffix):
    if suffix == "png":
        frames = vqcore.Decoder.open(vqcore.encode(DEEP, append_images=[~DEEP], duration=40))
        animated = export_file(frames, ".png").data
        return [imagecodecs.png_encode(DEEP[..., :2].copy()), animated]
    if suffix == "npy":
        arrays = DEEP, DEEP.T.astype(">i2"), DEEP[..., 0] > 9, DEEP / 3
        return [written(np.save, each) for each in arrays]
    if suffix != "tif":
        return []
    plain, cube = {"photometric": "minisblack"}, bands("int16", (18, 17, 5))
    return [
        written(tifffile.imwrite, DEEP, photometric="rgb", compression="lzw", predictor=True),
        written(tifffile.imwrite, cube.T, imagej=True, metadata={"axes": "CYX", "unit": "um"}),
        written(tifffile.imwrite, cube.T, ome=True, metadata={"axes": "ZYX"}, **plain),
        written(tifffile.imwrite, DEEP.astype("u1"), photometric="ycbcr", subsampling=(1, 1)),
        written(tifffile.imwrite, cube, planarconfig="contig", rowsperstrip=4, **plain),
        written(tifffile.imwrite, cube.T, planarconfig="separate", tile=(16, 16), **plain),
        written(tifffile.imwrite, cube.T.astype("i1"), compression="zlib", byteorder=">", **plain),
        written(tifffile.imwrite, field("float32", (9, 13)), compression="zlib", predictor=True),
        written(tifffile.imwrite, field("float64", (9, 13)), compression="lerc"),
        written(tifffile.imwrite, field("int32", (9, 13)), extratags=[(42113, "s", 0, "-9999")]),
    ]


def written(write, pixels, **options):
    write(stream := io.BytesIO(), pixels, **options)
    return stream.getvalue()
