"""Any plugin can take plain bands, deep samples and a bound on the error."""

import zlib

import numpy as np
import pytest
from PIL import Image

import pillow_vqi
import vqcore
from vqcore import toolkit
from vqcore.testing.warming import warm_up

pillow_vqi.register()
TYPES = ("uint8", "int8", "uint16", "int16")


class Steps(vqcore.Codec):
    """Rounds each sample to a step that the quality, or else the bound, gives."""

    name = "steps"
    sample_types = TYPES
    bounds_error = True
    block = 2

    def encode(self, pixels, options, context):
        assert (pixels.shape, pixels.dtype) == (context.shape, context.dtype)
        bound = options.max_error
        if bound is None:
            bound = round((100 - options.quality) / 8) << 8 * (pixels.itemsize - 1)
        writer = toolkit.PayloadWriter()
        writer.number(bound)
        writer.parts([zlib.compress((pixels.astype("<i4") + bound) // (2 * bound + 1))])
        return writer.finish()

    def decode(self, payload, context):
        reader, ends = toolkit.PayloadReader(payload), np.iinfo(context.dtype)
        bound = reader.number("the bound", high=65535)
        try:
            levels = np.frombuffer(zlib.decompress(reader.parts(1)[0]), "<i4")
            levels = levels.reshape(context.shape)
        except (zlib.error, ValueError) as error:
            raise vqcore.FormatError(f"damaged payload: {error}") from error
        return (levels * (2 * bound + 1)).clip(ends.min, ends.max).astype(context.dtype)


@pytest.fixture(autouse=True)
def steps():
    with vqcore.codecs().using("steps", Steps()):
        yield


def noise(dtype, *shape):
    ends = np.iinfo(dtype)
    return np.random.default_rng(0).integers(ends.min, ends.max, shape, dtype, endpoint=True)


def worst_error(first, second):
    assert (first.shape, first.dtype) == (second.shape, second.dtype)
    return np.abs(first.astype(int) - second).max()


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("bands", [(), (1,), (3,), (256,)])
def test_a_plugin_takes_the_bands_that_it_declares(dtype, bands):
    pixels = noise(dtype, 5, 7, *bands)
    data = vqcore.encode(pixels, mode="bands", codec="steps", max_error=3)
    header = vqcore.inspect(data)
    assert (header.mode, header.shape, header.dtype) == ("bands", pixels.shape, dtype)
    assert (header.codec, header.max_error) == ("steps", 3)
    assert worst_error(pixels, decoded := vqcore.decode(data)) == 3
    assert np.array_equal(vqcore.decode(data, box=(1, 2, 4, 3)), decoded[2:3, 1:4])


@pytest.mark.parametrize(("bands", "mode"), [((), "I;16"), ((3,), "RGB;16"), ((5,), "bands")])
def test_a_named_lossy_codec_is_not_overridden_for_sixteen_bits(bands, mode):
    pixels = noise("uint16", 9, 9, *bands)
    data = vqcore.encode(pixels, codec="steps", psnr=40)
    assert (vqcore.inspect(data).codec, vqcore.inspect(data).mode) == ("steps", mode)
    assert 40 <= vqcore.psnr(pixels, vqcore.decode(data)) < 45


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK"])
def test_the_bound_holds_in_pillows_modes(mode):
    pixels = noise("uint8", 9, 9, len(mode)).squeeze()
    decoded = vqcore.decode(vqcore.encode(pixels, mode=mode, codec="steps", max_error=2))
    assert worst_error(pixels, decoded) == 2
    if mode.endswith("A"):
        assert np.array_equal(pixels[..., -1], decoded[..., -1])


def test_a_codec_that_promises_no_bound_refuses_one(grey):
    with pytest.raises(vqcore.OptionError, match="'vq' cannot keep to a max_error"):
        vqcore.encode(grey, codec="vq", max_error=2)


def test_a_codec_is_given_its_own_types_to_train_on():
    class Learner(Steps):
        sample_types = ("int16", "uint16")

        def train(self, pictures, options, training):
            seen.extend(pictures.only(index)[0] for index in range(len(pictures)))
            return vqcore.Model(self.name, {})

    given, seen = [noise("int16", 4, 4, 7), noise("uint16", 4, 4), noise("uint16", 4, 4, 3)], []
    with vqcore.codecs().using("steps", Learner()):
        vqcore.train(given, "steps")
        assert [worst_error(*pair) for pair in zip(given, seen, strict=True)] == [0, 0, 0]
        with pytest.raises(vqcore.OptionError, match="cannot train on 2 bands of int8"):
            vqcore.train([noise("int8", 4, 4, 2)], "steps")
    assert np.array_equal(vqcore.Pictures(given)[2], given[2] >> 8)


@pytest.mark.parametrize("modes", [("L",), ()])
def test_such_a_plugin_conforms_and_warms_up(modes):
    plugin = type("Some", (Steps,), {"modes": modes, "sample_types": ("int16",), "__doc__": "A"})
    only = ("declaration", "round_trips", "plain_bands", "error_bound", "option_ranges", "damage")
    assert {result.status for result in vqcore.testing.check(plugin, only=only)} == {"passed"}
    seen = set()

    class Watched(plugin):
        def encode(self, pixels, options, context):
            seen.add((context.dtype.name, context.shape[2:], options.max_error))
            return super().encode(pixels, options, context)

    with vqcore.codecs().using("steps", codec := Watched()):
        warm_up(codec)
    assert {("int16", last, bound) for last in ((), (5,)) for bound in (None, 2)} <= seen


class Careless(Steps):
    """Takes twice the allowed error."""

    def encode(self, pixels, options, context):
        twice = options.max_error and 2 * options.max_error
        return super().encode(pixels, options.replace(max_error=twice), context)


class Unsigned(Steps):
    """Forgets the sign."""

    def decode(self, payload, context):
        return super().decode(payload, context).view(f"u{context.dtype.itemsize}")


class Floats(Steps):
    """Declares what no file holds."""

    sample_types = ("float32",)


@pytest.mark.parametrize(
    ("plugin", "check", "cause"),
    [
        (Careless, "error_bound", "off by 2"),
        (Unsigned, "plain_bands", "not int8"),
        (Floats, "declaration", "sample_types must be"),
    ],
)
def test_the_suite_finds_a_broken_promise(plugin, check, cause):
    with pytest.raises(AssertionError, match=cause):
        vqcore.testing.assert_conforms(plugin, only=check)


def with_option(name, kind, field):
    declared = type("Own", (vqcore.PlaneOptions,), {"__annotations__": {name: kind}, name: field})
    return type("Clashing", (Steps,), {"Options": declared, "bounds_error": False})


@pytest.mark.parametrize(
    ("name", "kind", "default"),
    [("max_error", float, 1.5), ("max_error", int, 3), ("exact", bool, True), ("effort", str, "a")],
)
def test_an_option_that_clashes_with_a_shared_one_is_refused(name, kind, default):
    with pytest.raises(vqcore.PluginError, match=f"option '{name}' clashes"):
        vqcore.register(with_option(name, kind, vqcore.option(default, "Its own meaning.")))


def test_a_shared_option_can_have_another_default():
    vqcore.register(with_option("quality", float, vqcore.option(40.0, "Lower.", low=0, high=100)))
    assert vqcore.Encoder(codec=Steps.name).options.quality == 40


def test_the_flags_follow_the_codecs_that_are_registered(vqi, grey):
    Image.fromarray(grey).save("a.png")
    codec = with_option("edges", bool, vqcore.option(False, "Keep edges."))
    with vqcore.codecs().using(Steps.name, codec()):
        vqi(f"encode a.png --codec {Steps.name} --edges")
    assert "No such option" in vqi("encode a.png -f --edges", code=2).output
