"""The golden files of the container's modes for arrays, and of its bound on the error."""

import numpy as np

from vqcore.testing.cases import bands, field


def files():
    """By name, the image and the options of each."""
    cases = {
        "la": (bands("uint16", (5, 7, 2)), {}),
        "rgb": (bands("uint16", (5, 7, 3)), {"transparency": (1, 300, 65535), "preview": 3}),
        "rgba": (bands("uint16", (5, 7, 4)), {}),
        "cmyk": (bands("uint16", (5, 7, 4)), {"mode": "CMYK;16"}),
        "uint8": (bands("uint8", (1, 2, 130)), {}),
        "int8": (bands("int8", (5, 7)), {}),
        "uint16": (bands("uint16", (5, 7, 1)), {"mode": "bands"}),
        "int16": (bands("int16", (5, 7, 5)), {}),
        "bounded": (bands("int16", (5, 7, 2)), {"max_error": 200}),
        **wide_cases(),
    }
    return {
        f"lossless.container-{name}": (pixels, {"codec": "lossless", "effort": 1, **options})
        for name, (pixels, options) in cases.items()
    }


def wide_cases():
    """Each type that needs a map, and each part of a map."""
    holed = field("float32", (5, 7))
    holed[0, :5] = np.nan, -0.0, -np.inf, 1e20, 9.97e36
    holed.view("uint32")[0, 5] = 0xFFA00001  # A signalling NaN with a payload.
    extremes = field("float64", (9, 11))
    extremes[0, :3] = 5e-324, -1e308, 1e-300
    volume = field("float32", (25, 7, 2)).reshape(5, 5, 7, 2)
    volume[:, 0, 0] = np.nan
    ramp = np.arange(144).reshape(12, 12) * 9
    return {
        "bool": (field("bool", (5, 7, 3)), {}),
        "int32": (field("int32", (9, 11)), {}),
        "int32-bounded": (field("int32", (9, 11)) * 4, {"max_error": 300_000}),
        "uint32-listed": (bands("uint8", (9, 11, 1)) // 64 * np.uint32(1_400_000_003), {}),
        "float16": (field("float16", (9, 11, 2)), {}),
        "float32": (holed, {"preview": 3}),
        "float32-holes": (np.where(np.eye(12), np.nan, ramp).astype("float32"), {}),
        "float64": (extremes, {}),
        "float64-shifted": ((field("float32", (9, 11)) ** 5).astype("float64"), {}),
        "float64-bounded": (field("float64", (9, 11)), {"max_error": 1e-7}),
        "float32-stack": (volume, {"stack": True, "key_interval": 1, "max_error": 0.01}),
    }
