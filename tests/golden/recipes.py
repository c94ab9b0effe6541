"""How each golden file and model is made. A name starts with the codec that wrote it."""

import io
import runpy
from importlib import resources
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from PIL import Image

import vqcore
from vqcore.testing.cases import photo

METADATA = {
    "icc_profile": b"a profile",
    "exif": b"Exif\0\0II*\0\x08\0\0\0\0\0\0\0\0\0",
    "xmp": "<x>é</x>".encode(),
    "dpi": (300, 72.5),
}
ANNOTATIONS = {
    "comment": b"a comment",
    "gamma": 0.5,
    "chromaticity": (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    "srgb": 0,
    "cicp": (9, 16, 0, 1),
    "text": {"Title": "Musée"},
    "photoshop": {0x0404: b"\x1c\x02\x78\0\2hi"},
    "png_chunks": ((b"tIME", b"\x07\xd0\1\1\0\0\0"),),
}
# The quickest training that gives a small model.
TRAINING = {
    "avd": {"scale": 1, "vector_size": 10, "cycles": 1},
    "lossless": {"codebook_size": 4},
    "mrvq": {"codebook_size": 16},
    "multibest": {"codebook_size": 16, "rounds": 1},
    "sidematch": {"codebook_size": 16, "classes": 2, "rounds": 1},
    "smvq": {"codebook_size": 16},
    "vq": {"codebook_size": 16, "counts": False},
}
# The side of a codec's tiles.
TILES = {
    "fusion": 768,
    **dict.fromkeys(("lossless", "multibest", "sidematch", "smvq"), 1024),
    **dict.fromkeys(("mrvq", "tvq", "vq"), 2048),
}
# Options that give a payload another form.
VARIANTS = {
    "avd": {"scale": {"scale": 2.5}},
    "mrvq": {
        "conventional": {"scheme": "conventional"},
        "paper": {"codebook_size": 256, "threshold": 300},
    },
    "multibest": {
        "paper": {"scheme": "paper"},
        "pivots": {"pivots": 4, "quality": 95},
        "dpcm": {"means": "dpcm"},
        "uniform": {"means": "uniform"},
    },
    "sidematch": {"paper": {"scheme": "paper"}, "plain": {"match": "plain"}},
    "smvq": {"plain": {"match": "plain"}, "state": {"state_size": 4}},
    "tvq": {
        "paper": {"scheme": "paper", "quality": 30},
        "one-gaussian": {"gaussians": 1, "separation": 2, "iterations": 2, "quality": 30},
    },
    "vq": {"own-codebook": {"trainer": "lbg", "codebook_size": 8, "block_size": 3}},
}


def face(mode, height=21, width=27):
    """A part with edges and texture, whose sides no block divides."""
    return photo(mode)[62 : 62 + height, 66 : 66 + width]


def saved(image, kind, **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


def coded(picture, options):
    """Return the file of a recipe, whose image is a whole file's bytes if it is to be packed."""
    return (vqcore.pack if isinstance(picture, bytes) else vqcore.encode)(picture, **options)


def files(models):
    """By name, the image and the options of every file. `models` is the folder of models."""
    found = {}
    for name, codec in vqcore.codecs().items():
        if name == "jpeg":
            cases = _jpeg(models)
        else:
            cases = {**_of_any_codec(codec, models), **_OF_ONE_CODEC.get(name, dict)()}
        if name == "fusion":
            cases = {**_of_fusion_1(cases, codec), **_fusion_2(), **_fusion_3()}
        for case, (picture, options) in cases.items():
            found[f"{name}.{case}"] = picture, {"codec": name, **options}
    found |= runpy.run_path(str(Path(__file__).with_name("recipes_of_animations.py")))["files"]()
    return found | runpy.run_path(str(Path(__file__).with_name("recipes_of_arrays.py")))["files"]()


def _of_any_codec(codec, models):
    cases = {
        "grey": (face("L"), {"quality": 85}),
        "grey-low": (face("L", 35, 33), {"quality": 15}),
        "colour": (face("RGB"), {"quality": 50}),
        "one-pixel": (face("RGB", 1, 1), {}),
    }
    for case, options in VARIANTS.get(codec.name, {}).items():
        cases[case] = face("L"), options
    for name in vqcore.entropy_coders() if codec.entropy else ():
        if name != codec.entropy:
            cases[name] = face("L"), {"entropy": name}
    if side := TILES.get(codec.name):
        cases["tiles-across"] = photo("L", 3, side + 5), {"quality": 30}
        cases["tiles-down"] = photo("L", side + 5, 3), {"quality": 30}
    if codec.models:
        cases["own-model"] = face("RGB"), {"model": models / f"{codec.name}.vqm"}
    return cases


def _fusion():
    cases = {
        f"{tune}-q{quality}-e{effort}-{mode.lower()}": (
            face(mode, *size),
            {"tune": tune, "quality": quality, "effort": effort},
        )
        for tune in ("visual", "psnr")
        for quality, effort, mode, size in (
            (0, 5, "RGB", (35, 67)),
            (35, 1, "RGB", (37, 42)),
            (60, 3, "L", (41, 65)),
            (75, 9, "RGB", (33, 35)),
            (100, 7, "RGB", (9, 14)),
        )
    }
    checks = np.indices((12, 12)).sum(axis=0) % 2 * 255
    return cases | {
        "escapes": (checks.astype(np.uint8), {"quality": 100}),
        "tiles-across": (photo("RGB", 5, 771), {"quality": 40}),
        "alpha": (face("RGBA"), {}),
        "grey-alpha": (face("LA"), {}),
        "lossy-alpha": (face("RGBA"), {"alpha_quality": 60}),
        "cmyk": (face("CMYK", 10, 13), {"mode": "CMYK"}),
    }


def _of_fusion_1(cases, codec):
    """Version 1 is what its models write, and it was the default when these were made."""
    released = {"model": codec.models / "v1.vqm"}
    return {case: (picture, released | options) for case, (picture, options) in cases.items()}


def _fusion_2():
    path = Path(__file__).parents[2] / "plugins" / "fusion" / "tests" / "samples.py"
    drawn = SimpleNamespace(**runpy.run_path(str(path)))
    # Each tune in grey and in colour, escapes, tiles across and alpha.
    cases = _fusion() | {
        "one-pixel": (face("RGB", 1, 1), {}),
        "tiles-down": (photo("L", 773, 3), {"quality": 30}),
        "screen-rgb": (drawn.screen("RGB", 45, 67), {"quality": 70, "tune": "psnr"}),
        "screen-l": (drawn.screen("L", 58, 75), {"quality": 30}),
        "screen-tiles": (drawn.screen("L", 14, 775), {"quality": 50}),
        "unfiltered": (np.uint8(np.indices((17, 19, 3)).sum(axis=0) % 2 * 255), {"quality": 100}),
        "art": (drawn.art(35, 42), {"quality": 85}),
        "small-model": (face("RGB"), {"model": _adapted_fusion_model, "embed_model": True}),
    }
    kept = cases.keys() - {"grey-alpha", "lossy-alpha", "cmyk"}
    # Version 2 is what is written without texture.
    return {
        f"v2-{case}": (cases[case][0], cases[case][1] | {"texture": 0}) for case in sorted(kept)
    }


def _fusion_3():
    path = Path(__file__).parents[2] / "plugins" / "fusion" / "tests" / "samples.py"
    grainy = runpy.run_path(str(path))["grainy"]
    return {
        "v3-grey": (grainy("L", 41, 65), {"quality": 30}),
        "v3-colour": (grainy("RGB", 37, 42), {}),
        "v3-strong": (grainy("L", 33, 35), {"quality": 5, "texture": 2}),
        "v3-tiles": (grainy("L", 9, 771), {"quality": 40}),
        "v3-no-texture": (np.full((5, 7), 99, np.uint8), {}),
        "v3-light": (grainy("RGB", 35, 67), {"quality": 50, "light": True}),
    }


def _adapted_fusion_model():
    """A difference from the shipped model, which is itself one from the released one."""
    return vqcore.train([face("RGB", 48, 48)], "fusion", rounds=2, max_bytes=4000)


def _lossless():
    cases = {
        f"mode-{mode.lower().replace(';', '')}": (face(mode, 13, 17), {"mode": mode})
        for mode in ("1", "LA", "RGBA", "CMYK", "I;16")
    }
    rng = np.random.default_rng(0)
    pattern = np.tile(face("RGB", 5, 7), (4, 4, 1))
    frames = [face("L", 9, 11) + np.uint8(shift) for shift in (0, 40, 80)]
    timing = {"append_images": frames[1:], "duration": [10, 0, 70000], "loop": 3}
    return cases | {
        "constant": (np.full((5, 7, 3), 77, np.uint8), {}),
        "noise": (rng.integers(0, 256, (6, 7, 3), np.uint8), {}),
        "repeats": (pattern, {"effort": 9}),
        "few-colours": (pattern[0, :4][rng.integers(0, 4, (20, 24))], {"effort": 9}),
        "mode-p": (_indexed("P"), {}),
        "mode-pa": (_indexed("PA"), {}),
        "palette-alphas": (_indexed("P"), {"transparency": bytes([0, 128, 255])}),
        "clear-index": (_indexed("P"), {"transparency": 2}),
        "clear-colour": (face("RGB", 5, 7), {"transparency": (1, 2, 3)}),
        "metadata": (face("L", 5, 7), METADATA),
        "annotations": (face("L", 5, 7), ANNOTATIONS),
        "frames": (frames[0], timing),
        "one-timed-frame": (frames[0], {"duration": 40}),
        **_lossless_2(),
    }


def _lossless_2():
    """Each method of version 2. Deep colour may take the wavefront however small it is."""
    deep = face("RGB", 10, 12).astype(np.uint16) + np.uint16(1000)
    five = np.dstack([deep, deep[..., :1] * 0, deep[..., 1:2] // 2]).astype(np.int16) - 1100
    alike = deep + np.random.default_rng(0).integers(0, 999, (10, 12, 1), np.uint16)
    squares = (face("L", 30, 40) // 8).astype(np.uint16) ** 3
    halves = np.arange(65, dtype=np.uint8) + np.repeat(np.uint8([0, 9]), 65)[None, :, None]
    return {
        "v2-no-network": (face("RGB", 19, 37).astype(np.uint16), {"effort": 1}),
        "v2-small-networks": (five, {"effort": 7}),
        "v2-large-networks": (alike[:8, :10], {"effort": 8}),
        "v2-own-networks": (alike, {"model": _small_lossless_model, "embed_model": True}),
        "v2-split": (five[:3], {}),
        "v2-listed-levels": (squares, {}),
        "v2-bounded": (face("RGB", 13, 17), {"max_error": 3}),
        "v2-tiles": (halves, {}),
    }


def _small_lossless_model():
    """Its networks have one layer, which gives one curve of the usual width until it learns."""
    tables = vqcore.load_model(vqcore.codecs()["lossless"].models / "v1.vqm").arrays
    arrays = {name: array[:, :4] if array.ndim == 3 else array for name, array in tables.items()}
    arrays |= {f"1/{n}/0": np.zeros((12 + 8 * n, 5), np.int16) for n in range(3)}
    arrays |= {"1/reach": np.uint8([2, 1, 1]), "1/rates": np.float32([0.002, 0.02, 8])}
    arrays["counts"] = np.ones_like(arrays["counts"])
    return vqcore.Model("lossless", arrays)


def _vq():
    frames = [face("RGBA", 9, 11), face("RGBA", 9, 11)[::-1]]
    return {
        "full-chroma": (face("RGB"), {"subsampling": "4:4:4"}),
        "cmyk": (face("CMYK", 10, 13), {"mode": "CMYK"}),
        "frames-with-alpha": (frames[0], {"append_images": frames[1:], "duration": 40}),
        "embedded-model": (face("L"), {"model": _embedded_model, "embed_model": True}),
        "preview": (face("RGB", 40, 48), {"preview": 24}),
        "model-with-base": (
            face("L"),
            {"model": _model_with_base, "embed_model": True, "quality": 50},
        ),
        **{
            f"v2-{name}": (
                face("RGB"),
                {"model": counted_model, "embed_model": True, "entropy": name},
            )
            for name in ("fixed", "huffman", "range")
        },
        # So like the training image that its streams send no table.
        "v2-huffman-no-table": (
            photo("L")[::8, ::8] // 4 * 3,
            {"model": counted_model, "embed_model": True, "entropy": "huffman"},
        ),
        "v2-range-most-trust": (
            photo("L")[::4, ::4] // 4 * 3,
            {"model": counted_model, "embed_model": True},
        ),
        "v2-tiles": (photo("L", 5, 2053), {"model": counted_model, "embed_model": True}),
    }


def counted_model():
    """It has probabilities and counts, an alphabet that fills no tree, and no bright contexts."""
    return vqcore.train([photo("L") // 4 * 3], "vq", trainer="ecvq", block_size=2, codebook_size=23)


def _model_with_base():
    """Its file holds a difference for each of the shipped codebooks of 4x4 blocks."""
    codec = vqcore.codecs()["vq"]
    shipped = codec.default_model(codec.Options())
    changed = {name: book.copy() for name, book in shipped.arrays.items() if "/4/" in name}
    for book in changed.values():
        book[:, 0] -= 3  # The darkest wrap around.
    return vqcore.Model("vq", changed, base=shipped)


def _jpeg(models):
    plain = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent.parent / "plain_jpeg.py")))
    blocks = plain.transformed(face("RGB", 35, 43), [(2, 2), (1, 1), (1, 1)], step=6)
    habits = {"restart": 7, "padding": "01", "spare": b"U\xff\0\xff", "line_count": True}
    habits |= {"longest_run": 5, "breaks": 0.2, "zero_runs": 0.3, "tables": "twice"}
    script = [((0,), 0, 0, 0, 1), ((1, 2), 0, 0, 0, 0), ((0,), 1, 63, 0, 1), ((0,), 1, 63, 1, 0)]
    odd = plain.write(blocks, script, **habits)
    sequential = plain.write(blocks, plain.ONE_SCAN_EACH, **habits | {"tables": "missing"})
    # LZMA is the best for these.
    counts = np.cumsum(np.random.default_rng(0).integers(0, 3, 3000)).astype("<u4").tobytes()
    colour, grey = _saved_jpeg("RGB", quality=90), _saved_jpeg("L", optimize=True, quality=85)
    progressive = _saved_jpeg("RGB", quality=95, progressive=True, subsampling="4:2:2")
    return {
        "colour": (colour, {}),
        "colour-quick": (colour, {"effort": 1}),
        "grey": (grey, {}),
        "cmyk": (_saved_jpeg("CMYK", quality=40), {}),
        "cut-progressive": (progressive[:-250], {"effort": 1}),
        "odd-progressive": (odd, {"effort": 1}),
        "odd-sequential": (sequential, {"effort": 1}),
        "nested": (grey[:2] + plain.segment(0xEF, colour) + grey[2:] + counts, {"effort": 1}),
        "no-picture": (b"\xff\xd8" + b"Nothing that Pillow reads. " * 9, {}),
        "as-it-is": (b"\xff\xd8" + bytes(range(0, 256, 7)), {}),
        "own-model": (colour, {"model": models / "jpeg.vqm", "effort": 1}),
    }


def _saved_jpeg(mode, **options):
    return saved(Image.fromarray(face("RGB", 30, 40)).convert(mode), "JPEG", **options)


def large_jpegs():
    """Yield a file that is resumed after damage, and one of several regions and bands."""
    whole = saved(Image.fromarray(photo("RGB", 96, 128)), "JPEG", quality=96)
    yield whole[:2500] + b"\xff\xc4" + whole[2500:]
    flat = Image.new("L", (2900, 3000), 128)
    for corner in ((0, 700), (2708, 1420)):
        flat.paste(Image.fromarray(photo("L")), corner)
    yield saved(flat, "JPEG", quality=90, progressive=True)


_OF_ONE_CODEC = {"fusion": _fusion, "lossless": _lossless, "vq": _vq}


def _indexed(mode):
    pixels = face(mode, 13, 17)
    (pixels if mode == "P" else pixels[..., 0])[...] >>= 5
    image = Image.frombytes(mode, (17, 13), pixels.tobytes())
    image.putpalette(bytes(range(0, 240, 10)))
    return image


def _embedded_model():
    """Not the stored one, so that the file alone can hold it."""
    return vqcore.train([photo("L")], "vq", codebook_size=8, counts=False)


def model(codec):
    """A small model that is not the shipped one."""
    if codec == "fusion":
        # Version 1's blank model with the least classes and heads, and patterns for its odds.
        raise FileNotFoundError("restore fusion.vqm: no trainer makes a model of version 1 now")
    if codec == "jpeg":
        # The shipped one without the layer that is most of its size, and slower to learn.
        shipped = vqcore.codecs()[codec].default_model(None)
        arrays = {**shipped.arrays, "first": np.zeros_like(shipped.arrays["first"])}
        arrays["rates"] = arrays["rates"] // 2
        return vqcore.Model(codec, arrays, shipped.parameters)
    return vqcore.train([photo("RGB")], codec, **TRAINING[codec])


def restorer():
    """The first pass of each of the shipped restorer's chains, with four of its classes."""
    shipped = vqcore.load_model(next(resources.files("vq_avd").glob("restorer/models/*.vqm")))
    arrays = {name: array for name, array in shipped.arrays.items() if "/0/" in name}
    for chain in ("luma", "chroma"):
        arrays[f"{chain}/shifts"] = shipped.arrays[f"{chain}/shifts"][:1]
        arrays[f"{chain}/0/classifier"] = arrays[f"{chain}/0/classifier"][:4]
        arrays[f"{chain}/0/gains"] = arrays[f"{chain}/0/gains"][:, [0, 1, 2, 3, -1]]
    return vqcore.Model(shipped.codec, arrays)
