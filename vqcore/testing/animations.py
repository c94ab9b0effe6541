"""The checks of a codec on animations, where the core gives it only the parts that changed."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..coding.decoder import Decoder, decode
from ..coding.encoder import encode
from ..coding.targets import psnr
from ..errors import FormatError
from ..format import container
from ..format.layers import CodedFrame
from ..plugin.codec import Codec
from .cases import animation, damaged_copies, mode_of_case
from .outcomes import NotApplicable, require, trying

_MIN_PSNR = 22
_BOUND = 3


def predicts(codec: Codec) -> bool:
    """Tell whether a codec uses the previous frame at its default options."""
    options = codec.Options()
    return codec.version_for_prediction(options, codec.default_model(options)) is not None


def encode_animation(codec: Codec, frames: Array, mode: str, **options: Any) -> bytes:
    """Encode frames in a mode, or in a sample type as plain bands."""
    return encode(frames, stack=True, mode=mode_of_case(mode), codec=codec.name, **options)


def _cases(codec: Codec) -> Iterator[tuple[str, dict[str, Any]]]:
    for mode in (*codec.modes, *codec.sample_types):
        yield mode, {"quality": 90}
    if codec.bounds_error:
        yield next(iter(codec.sample_types), "L"), {"max_error": _BOUND}


def previous_frame(codec: Codec) -> None:
    """Frames that are predicted from the previous one decode rightly, in any order."""
    if not predicts(codec):
        raise NotApplicable("it does not predict from the previous frame")
    for (mode, options), size in itertools.product(_cases(codec), ((40, 56), (1, 9))):
        with trying(f"an animation of {size[1]}x{size[0]} in mode {mode} with {options}"):
            frames = animation(mode, *size)
            data = encode_animation(codec, frames, mode, max_threads=1, **options)
            again = encode_animation(codec, frames, mode, max_threads=3, **options)
            require(again == data, "the same frames gave other bytes")
            _check_frames(codec, frames, data, options.get("max_error"))


def _check_frames(codec: Codec, frames: Array, data: bytes, bound: int | None) -> None:
    decoded = decode(data, max_threads=1)
    for index in reversed(range(len(frames))):
        found = decode(data, frame=index, max_threads=3)
        require(np.array_equal(found, decoded[index]), f"seeking changes frame {index}")
        score = psnr(frames[index], found)
        require(score >= _MIN_PSNR, f"frame {index} has {score:.1f} dB, under {_MIN_PSNR}")
    worst = np.abs(decoded.astype(np.int32) - frames).max()
    if bound is not None or codec.exact:
        require(worst <= (bound or 0), f"a sample is off by {worst}")


def damaged_updates(codec: Codec) -> None:
    """A damaged payload that is predicted gives a frame or a `FormatError`."""
    if not predicts(codec):
        raise NotApplicable("it does not predict from the previous frame")
    mode = (*codec.modes, *codec.sample_types)[0]
    file = container.read(encode_animation(codec, animation(mode, 40, 56)[:2], mode, quality=50))
    layer, *alpha = file.frames[1].layers
    for how, payload in damaged_copies(layer.payload):
        frame = CodedFrame((layer._replace(payload=payload), *alpha))
        data = container.write(dataclasses.replace(file, frames=(file.frames[0], frame)))
        with trying(f"a payload {how} needs a FormatError"), contextlib.suppress(FormatError):
            Decoder.open(data).pixels(1)
