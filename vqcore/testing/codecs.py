"""The checks of a codec. They encode and decode real `.vqi` files, as the codec's users will."""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..coding import drawings
from ..coding.decoder import Decoder, decode, inspect
from ..coding.encoder import encode
from ..coding.layers import can_code
from ..coding.targets import psnr
from ..errors import FormatError, OptionError, TargetError
from ..format import container
from ..format.layers import CodedFrame
from ..format.modes import PILLOW_LAYOUTS, SAMPLE_TYPES
from ..models.model import Model
from ..plugin.codec import Codec
from ..plugin.registry import entropy_coders, trainers
from ..training.train import train
from . import isolation
from .animations import damaged_updates, encode_animation, predicts, previous_frame
from .cases import animation, damaged_copies, extremes, mode_of_case, photo
from .outcomes import NotApplicable, require, require_documented, stored_files, trying
from .samples import error_bound, plain_bands

_MIN_PSNR = 22
"""In dB. Any working codec exceeds this at quality 90, and a scrambled image does not."""
_MIN_PSNR_OF_EXTREMES = 12
"""A trained codebook may lack black and white, but must not turn one into the other."""
_MIN_PSNR_OF_REDUCTIONS = 30
_SIZES = ((1, 1), (1, 70), (70, 1), (2, 3), (7, 9), (16, 16), (17, 33), (31, 64), (65, 47))


class _QualityPoint(NamedTuple):
    quality: int
    size: int
    psnr: float


def _declared_modes(codec: Codec) -> list[str]:
    """Return the codec's modes and then its sample types, as arguments for `photo`."""
    return [*codec.modes, *codec.sample_types]


def _common_modes(codec: Codec) -> list[str]:
    return [mode for mode in ("L", "RGB") if can_code(codec, mode)] or _declared_modes(codec)[:1]


def _payload_variants(codec: Codec) -> list[tuple[str, dict[str, Any]]]:
    """Return a mode and options for each kind of payload that the codec is likely to write."""
    modes = list(dict.fromkeys([*_common_modes(codec), *codec.sample_types[-1:]]))
    bounded = [(modes[-1], {"max_error": 2})] if codec.bounds_error else []
    return [*((mode, {}) for mode in modes), *bounded]


def _encode(codec: Codec, pixels: Array, mode: str, **options: Any) -> bytes:
    return encode(pixels, mode=mode_of_case(mode), codec=codec.name, **options)


def _round_trip(
    codec: Codec, pixels: Array, mode: str, min_psnr: float = 0, **options: Any
) -> None:
    decoded = decode(_encode(codec, pixels, mode, **options))
    require(
        (decoded.shape, decoded.dtype) == (pixels.shape, pixels.dtype),
        f"{pixels.dtype} {pixels.shape} came back as {decoded.dtype} {decoded.shape}",
    )
    if codec.bounds_error and (bound := options.get("max_error")) is not None:
        worst = np.abs(decoded.astype(np.int32) - pixels).max()
        require(worst <= bound, f"a sample is off by {worst}")
    elif codec.exact:
        require(np.array_equal(decoded, pixels), "it is exact, but pixels changed")
    score = psnr(pixels, decoded)
    require(score >= min_psnr, f"the PSNR is {score:.1f} dB, under {min_psnr}")


def declaration(codec: Codec) -> None:
    """The codec is documented, and the entropy coder, trainer and model that it names exist."""
    require_documented(codec, codec.Options.fields(), codec.TrainOptions.fields())
    types, known = codec.sample_types, {*codec.sample_types} <= {*SAMPLE_TYPES}
    require(known, f"sample_types must be some of {', '.join(SAMPLE_TYPES)}, not {types!r}")
    known = bool(_declared_modes(codec)) and {*codec.modes} <= {*PILLOW_LAYOUTS}
    require(known, f"modes must be some of {', '.join(PILLOW_LAYOUTS)}, not {codec.modes!r}")
    for name, registry in ((codec.entropy, entropy_coders()), (codec.trainer, trainers())):
        require(name is None or name in registry, f"there is no working {registry.noun} {name!r}")
    model = codec.default_model(codec.Options())
    require(model is None or model.codec == codec.name, "its default model is another codec's")


def round_trips(codec: Codec) -> None:
    """A photograph, flat images and noise survive a round trip in every mode of the codec."""
    for mode in dict.fromkeys([*_common_modes(codec), *_declared_modes(codec)]):
        with trying(f"a photograph in mode {mode}"):
            _round_trip(codec, photo(mode), mode, _MIN_PSNR, quality=90)
    for mode in (mode for mode in _common_modes(codec) if mode in ("L", "RGB")):
        noise = np.random.default_rng(0).integers(0, 256, photo(mode, 32, 48).shape, np.uint8)
        for name, pixels, floor in (
            ("black", np.zeros_like(noise), _MIN_PSNR_OF_EXTREMES),
            ("white", np.full_like(noise, 255), _MIN_PSNR_OF_EXTREMES),
            ("noise", noise, 0),
        ):
            with trying(f"{name} in mode {mode}"):
                _round_trip(codec, pixels, mode, floor, quality=90)


def odd_sizes(codec: Codec) -> None:
    """Single pixels, single rows, and sides that no block divides survive a round trip."""
    random_sizes = np.random.default_rng(0).integers(1, 71, (6, 2)).tolist()
    for mode, (height, width) in itertools.product(_common_modes(codec), [*_SIZES, *random_sizes]):
        with trying(f"{width}x{height} in mode {mode}"):
            _round_trip(codec, photo(mode, height, width), mode, _MIN_PSNR, quality=90)


def determinism(codec: Codec) -> None:
    """Threads, memory layout and earlier calls change no byte and no pixel."""
    mode = _common_modes(codec)[-1]
    view, other = photo(mode)[::-1, ::2], photo(mode, 40, 56)
    frozen = view.copy()
    frozen.flags.writeable = False
    expected = _encode(codec, view.copy(), mode, max_threads=1)
    pixels = decode(expected, max_threads=1).copy()
    for layout in (view, np.asfortranarray(view), frozen):
        same = _encode(codec, layout, mode, max_threads=3) == expected
        require(same, "the same pixels gave other bytes")
    second = _encode(codec, other, mode, quality=30)
    require(np.array_equal(decode(expected, max_threads=3), pixels), "one file gave two pictures")

    def encode_at(picture: Array, level: int) -> bytes:
        return _encode(codec, picture, mode, quality=level)

    with ThreadPoolExecutor(2) as pool:
        files = list(pool.map(encode_at, (view, other) * 2, (75, 30) * 2))
    require(files == [expected, second] * 2, "calls from two threads at once gave other bytes")
    whole = _declared_modes(codec)[0]
    _encode(codec, writable := photo(whole, 64, 64), whole)
    require(np.array_equal(writable, photo(whole, 64, 64)), "it altered its input")


def fresh_process(codec: Codec, recipe: isolation.PluginRecipe) -> None:
    """A process that has encoded nothing decodes each file to the same pixels as this one."""
    recipes, shift = isolation.codec_recipes(codec, recipe), isolation.next_run_number()
    cases = {}
    for (mode, options), level in itertools.product(_payload_variants(codec), (30, 90)):
        # The two qualities get different images, so that one file's state cannot suit the other.
        pixels = np.roll(photo(mode), -level - shift, axis=1)[50:98, :64]
        data = _encode(codec, pixels, mode, quality=level, **options)
        call = functools.partial(_decode_in_child, data, isolation.unshipped_models(data))
        name = f"a file in mode {mode} with {dict(quality=level, **options)}"
        cases[name] = isolation.DecodingCase(call, decode(data).copy())
    for data in _predicted_files(codec):
        call = functools.partial(_decode_in_child, data, isolation.unshipped_models(data))
        cases[f"animation {len(cases)}"] = isolation.DecodingCase(call, decode(data))
    isolation.require_same_results(recipes, cases)


def _predicted_files(codec: Codec) -> Iterator[bytes]:
    """Yield small animations, if the codec predicts from the previous frame."""
    for mode, options in _payload_variants(codec) if predicts(codec) else ():
        yield encode_animation(codec, animation(mode, 24, 40), mode, quality=75, **options)


def _decode_in_child(data: bytes, models: list[Model]) -> Array:
    return isolation.open_with_models(data, models).pixels().copy()


def quality(codec: Codec) -> None:
    """Neither size nor PSNR falls as quality rises."""
    if codec.exact:
        raise NotApplicable("it is exact")
    # Use a mode that the codec declares, since the core's chroma subsampling depends on quality.
    mode = "RGB" if "RGB" in codec.modes else _declared_modes(codec)[0]
    pixels, points = photo(mode), []
    for level in range(0, 101, 25):
        data = _encode(codec, pixels, mode, quality=level)
        points.append(_QualityPoint(level, len(data), round(psnr(pixels, decode(data)), 2)))
    for lower, higher in itertools.pairwise(points):
        problem = f"(quality, bytes, dB) goes from {tuple(lower)} to {tuple(higher)}"
        require(lower.size <= higher.size and lower.psnr <= higher.psnr, problem)


def targets(codec: Codec) -> None:
    """The targets `bpp` and `psnr` are met, and a refusal names a target that can be met."""
    if codec.exact:
        raise NotApplicable("it is exact")
    mode = _common_modes(codec)[-1]
    pixels = photo(mode, 64, 64)

    def meet(bpp: float | None = None, floor: float | None = None) -> None:
        data = _encode(codec, pixels, mode, bpp=bpp, psnr=floor)
        require(bpp is None or len(data) * 8 / 64**2 <= bpp, f"bpp={bpp} was exceeded")
        require(floor is None or psnr(pixels, decode(data)) >= floor, f"psnr={floor} was missed")

    usual = _encode(codec, pixels, mode, quality=40)
    meet(bpp=len(usual) * 8 / 64**2)
    meet(floor=min(psnr(pixels, decode(usual)), 99))
    for target, value in (("bpp", 0.001), ("floor", 200)):
        try:
            meet(**{target: value})
        except TargetError as error:
            require("nearest" in str(error), f"the refusal names no nearest target: {error}")
            meet(**{target: error.nearest})


def option_ranges(codec: Codec) -> None:
    """Each end of each range, and each choice, works or is refused with an `OptionError`."""
    fields = {k: v for k, v in codec.Options.fields().items() if k not in ("bpp", "psnr")}
    mode = _common_modes(codec)[-1]
    for options in extremes(fields):
        # Some values need another option, or another model. Every quality and effort must work.
        refusal = () if {"quality", "effort"} & {*options} else (OptionError,)
        with trying(f"with {options}"), contextlib.suppress(*refusal):
            _round_trip(codec, photo(mode, 24, 40), mode, **options)


def damage(codec: Codec) -> None:
    """A truncated or altered payload with a valid checksum gives an image or a `FormatError`."""
    for mode, options in _payload_variants(codec):
        file = container.read(_encode(codec, photo(mode, 40, 56), mode, quality=50, **options))
        layer, *alpha = file.frames[0].layers
        for how, payload in damaged_copies(layer.payload):
            frame = CodedFrame((layer._replace(payload=payload), *alpha))
            data = container.write(dataclasses.replace(file, frames=(frame,)))
            with trying(f"a payload {how} needs a FormatError"), contextlib.suppress(FormatError):
                require(decode(data).shape[:2] == (40, 56), "the picture has another size")


def every_entropy_coder(codec: Codec) -> None:
    """A codec that takes an entropy coder works with each bundled one."""
    if codec.entropy is None:
        raise NotApplicable("it takes no entropy coder")
    mode = _common_modes(codec)[0]
    # Other installed coders are left out, since their faults are not this codec's.
    for name in ("fixed", "huffman", "range"):
        with trying(f"with entropy={name!r}"):
            _round_trip(codec, photo(mode, 64, 80), mode, _MIN_PSNR, quality=90, entropy=name)


def training(codec: Codec) -> None:
    """Training twice with one seed gives the same model, which names the codec and codes images."""
    if type(codec).train is Codec.train:
        raise NotApplicable("it has no model to train")
    # Where the codec has these options, they keep the check short.
    quick_options = {"codebook_size": 16, "rounds": 1}
    options: dict[str, Any] = {
        k: v for k, v in quick_options.items() if k in codec.TrainOptions.fields()
    }
    mode = _common_modes(codec)[0]
    model, again = (train([photo(mode)], codec.name, seed=1, **options) for _ in range(2))
    require(model.codec == codec.name, f"the model is for {model.codec!r}")
    require(model.id == again.id, "the same seed and pictures gave two models")
    _round_trip(codec, photo(mode), mode, 18, model=Model.from_bytes(model.to_bytes()))


def wrong_model(codec: Codec) -> None:
    """A model without its arrays gives a `ModelError`, not a crash. Files can embed models."""
    if codec.default_model(codec.Options()) is None:
        raise NotApplicable("it ships no model")
    mode, empty = _common_modes(codec)[0], Model(codec.name, {})
    file = container.read(_encode(codec, photo(mode, 16, 16), mode))
    layer, *alpha = file.frames[0].layers
    layer = layer._replace(coding=layer.coding._replace(model_id=empty.id))
    data = container.write(dataclasses.replace(file, frames=(CodedFrame((layer, *alpha)),)))
    with trying("decoding with an empty model"), contextlib.suppress(FormatError):
        decode(data, model=empty)
    with trying("encoding with an empty model"), contextlib.suppress(FormatError):
        _encode(codec, photo(mode, 16, 16), mode, model=empty)


def drawing(codec: Codec) -> None:
    """The drawing hooks return images of the right shape."""
    hooks = (type(codec).draw_payload, type(codec).draw_model)
    if hooks == (Codec.draw_payload, Codec.draw_model):
        raise NotApplicable("it draws nothing")
    for mode in _common_modes(codec):
        drawings.draw_file(Decoder.open(_encode(codec, photo(mode, 37, 53), mode)))
    if model := codec.default_model(codec.Options()):
        drawings.draw_model(model)


def _digest(pixels: Array) -> str:
    little = pixels.astype("<u2")
    return hashlib.sha256(repr(pixels.shape).encode() + little.tobytes()).hexdigest()[:12]


def files_to_store(codec: Codec) -> Iterator[tuple[str, bytes]]:
    """Yield small files, each named by its codec, its version and a hash of its decoded pixels."""
    levels = (75,) if codec.exact else (30, 90)
    stills = (
        _encode(codec, photo(mode)[60:105, 60:121], mode, quality=level, **options)
        for (mode, options), level in itertools.product(_payload_variants(codec), levels)
    )
    for data in itertools.chain(stills, _predicted_files(codec)):
        yield f"{codec.name}.v{codec.version}.{_digest(decode(data))}.vqi", data


def stored(codec: Codec, folder: Path | None) -> None:
    """Files that were written earlier still decode to the same pixels."""
    for path in stored_files(folder, codec, ".vqi"):
        with trying(path.name):
            require(inspect(path).codec == codec.name, "it is another codec's file")
            _name, _version, digest, _suffix = path.name.split(".")
            require(_digest(decode(path)) == digest, "its pixels have changed")


def reductions(codec: Codec) -> None:
    """Decoding at a reduced size gives about what reducing the whole image gives."""
    if not codec.reductions:
        raise NotApplicable("it declares no reductions")
    for mode, factor in itertools.product(_common_modes(codec), codec.reductions):
        with trying(f"mode {mode} at 1/{factor}"):
            decoder = Decoder.open(_encode(codec, photo(mode, 65, 47), mode, quality=90))
            wanted, found = decoder.image().reduce(factor), decoder.reduced(factor)
            score = psnr(np.asarray(wanted), np.asarray(found))
            require(score > _MIN_PSNR_OF_REDUCTIONS, f"it is only {score:.1f} dB from the means")


CHECKS = (
    declaration,
    round_trips,
    odd_sizes,
    plain_bands,
    error_bound,
    determinism,
    fresh_process,
    quality,
    targets,
    option_ranges,
    damage,
    every_entropy_coder,
    training,
    wrong_model,
    drawing,
    reductions,
    previous_frame,
    damaged_updates,
    stored,
)
