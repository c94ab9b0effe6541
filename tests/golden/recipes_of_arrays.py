"""The golden files of the container's modes for arrays, and of its bound on the error."""

from vqcore.testing.cases import bands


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
    }
    return {
        f"lossless.container-{name}": (pixels, {"codec": "lossless", "effort": 1, **options})
        for name, (pixels, options) in cases.items()
    }
