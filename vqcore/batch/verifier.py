"""Decodes one file in a worker, and compares it with its original."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..coding.decoder import Decoder
from ..coding.frame_store import mapped
from ..coding.images import shown_samples
from ..coding.stills import Still
from ..coding.wide.errors import largest_error
from ..convert import Loss, Outline, Source, read_source
from ..convert.frames import AnyFrame
from ..convert.own_files import load_still
from ..errors import FileError, OptionError
from ..format import metadata
from ..format.header import MAGIC, Header
from ..format.layers import Layer
from ..format.modes import BANDS, DEEP_COLOUR
from ..plugin.losses import METADATA_NAMES, LossKind
from ..plugin.registry import codecs
from ..training.band_pairs import BandPair, paired_bands
from .jobs import Item

_HIDDEN_COLOUR_LOSS = Loss(
    "hidden colour", "it lacks the colour under the original's fully clear pixels", True
)
_METADATA_LOSS_KINDS = {*METADATA_NAMES.values(), *LossKind} - {LossKind.PREVIEW}
"""The kinds of loss that count against an exact copy. A preview can be made again."""


class Verdict(NamedTuple):
    """The result of verifying a file that decodes."""

    psnr: float | None
    """The worst frame's PSNR in dB, inf if no pixel differs, or None if there is no original."""
    losses: tuple[Loss, ...] = ()

    @property
    def is_exact(self) -> bool:
        """Whether the copy has every pixel of its original."""
        return self.psnr == math.inf and not any(loss.of_pixels for loss in self.losses)


@dataclass(frozen=True)
class FileVerifier:
    """Decodes every frame of an item, and compares it with the item's original if it has one."""

    allow_loss: bool
    max_pixels: int | None
    max_threads: int | None

    def start(self) -> Callable[[Item], Verdict]:
        """Return the function for each item of a job."""
        return self._verify

    def _verify(self, item: Item) -> Verdict:
        decoder = Decoder.open(item.data, max_threads=self.max_threads)
        header = decoder.header
        _ = header.info, header.max_error  # This checks the metadata.
        if preview := decoder.preview():
            preview.pixels()
        original = None if item.counterpart is None else item.counterpart[1]
        if header.original:
            return _verify_packed(decoder, original)
        if original is not None:
            verdict = self.compare(decoder, original)
            self._check_acceptable(verdict, header)
            return verdict
        for frame in range(header.frame_count):
            decoder.pixels(frame)
        return Verdict(None, Outline.of(header).check(item.name, self.max_pixels))

    def _check_acceptable(self, verdict: Verdict, header: Header) -> None:
        """Refuse a copy that only `allow_loss` accepts."""
        if self.allow_loss:
            return
        if not verdict.is_exact and header.source is None:
            raise FileError(
                "it is lossy, and has no record of its source, so it may be a copy of another "
                "image. --allow-loss accepts that"
            )
        lacks = [loss.detail for loss in verdict.losses if loss.kind in _METADATA_LOSS_KINDS]
        if verdict.is_exact and lacks:
            raise FileError(
                f"its pixels are exact, but {'; '.join(lacks)}. --allow-loss accepts that"
            )

    def compare(self, decoder: Decoder, data: bytes) -> Verdict:
        """Compare a copy that holds pixels with its original. Refuse one that cannot be a copy."""
        header = decoder.header
        original = self._read_at_size(data, header)
        if original.frames[0].mode in DEEP_COLOUR and header.dtype == "uint8":
            original = _in_8_bits(original)
        lost = [loss.detail for loss in original.losses if loss.of_pixels]
        if lost and not self.allow_loss:
            raise FileError(f"it lacks pixels: {'; '.join(lost)}. --allow-loss accepts that")
        if len(original.frames) != header.frame_count:
            counts = f"{header.frame_count} frames, and its original {len(original.frames)}"
            raise FileError(f"it has {counts}")
        scores = [_score(frame, decoder, index) for index, frame in enumerate(original.frames)]
        hidden = [_HIDDEN_COLOUR_LOSS] if any(differs for _, differs in scores) else []
        losses = (*original.losses, *hidden, *_missing_metadata(original, header))
        return Verdict(min(score for score, _ in scores), losses)

    def _read_at_size(self, data: bytes, header: Header) -> Source:
        """Read an original, shrunk as `--max-size` would have if it is larger than its copy."""
        read = functools.partial(
            read_source, data, "its original", max_pixels=self.max_pixels, stack=header.is_stack
        )
        original, width, height = read(), header.width, header.height
        whole = original.frames[0]
        if whole.size == (width, height):
            return original
        sizes = "{}x{}, and its original {}x{}".format(width, height, *whole.size)
        shrunk = read(max_size=max(width, height))
        if shrunk.frames[0].size != (width, height):
            raise FileError(f"it is {sizes}")
        return shrunk._replace(losses=(*original.losses, Loss("shrunk", f"it is {sizes}", True)))


def is_stored_exactly(decoder: Decoder) -> bool:
    """Tell whether a file was coded without loss."""
    names = {layer.coding.codec for frame in decoder.frames for layer in frame.layers}
    return not decoder.header.max_error and all(codecs()[name].exact for name in names)


def _verify_packed(decoder: Decoder, original: bytes | None) -> Verdict:
    """Compare a packed file by its bytes, which need not be an image that Pillow can read."""
    unpacked = decoder.unpack()
    if original is None:
        return Verdict(None)
    if original.startswith(MAGIC):
        original = Decoder.open(original).unpack()
    if unpacked != original:
        sizes = f"{len(unpacked):,} bytes, and its original has {len(original):,}"
        raise FileError(f"it holds another file than its original: it unpacks to {sizes}")
    return Verdict(math.inf)


def _in_8_bits(original: Source) -> Source:
    """Reduce 16-bit colour to 8 bits as Pillow does, to compare a copy that was made via Pillow."""

    def reduced(frame: AnyFrame) -> AnyFrame:
        still, mode = Still.of(frame, None, exact=True), DEEP_COLOUR[frame.mode]
        key = still.transparency
        key = tuple(sample >> 8 for sample in key) if isinstance(key, tuple) else None
        return Still(shown_samples(still.pixels, mode), mode, None, key)

    frames = mapped(reduced, original.frames)
    lost = LossKind.DEPTH.lost("the low bits of its 16-bit samples")
    return original._replace(frames=frames, losses=(*original.losses, lost))


def _score(original: AnyFrame, decoder: Decoder, frame: int) -> tuple[float, bool]:
    """Return a frame's PSNR, and whether it differs only in the colour of transparent pixels.

    The PSNR is the lower of the colour's and the alpha's. A frame that cannot be a copy of the
    original raises a `FileError`.
    """
    copy = load_still(decoder, frame)
    try:
        colour, alpha = paired_bands(original, copy)
    except OptionError:
        raise FileError(
            f"it has {_describe_mode(copy)}, and its original {_describe_mode(original)}"
        ) from None
    # A file with only one layer has coded its alpha with its colour.
    layers, bound = decoder.frames[frame].layers, decoder.header.max_error
    score = _checked_psnr(colour, layers[0], bound)
    if alpha is None:
        return score, False
    score = min(score, _checked_psnr(alpha, layers[-1], bound))
    if score < math.inf or np.array_equal(colour.original, colour.copy):
        return score, False
    # An exact codec drops that colour only as a substitute for a lossy one, and then stores zeros.
    if codecs()[layers[0].coding.codec].exact and colour.copy[colour.alpha == 0].any():
        _checked_psnr(colour._replace(alpha=None), layers[0], bound)
    return score, True


def _describe_mode(frame: AnyFrame) -> str:
    if isinstance(frame, Still) and frame.mode == BANDS:
        return str(frame.layout)
    return f"mode {frame.mode}"


def _checked_psnr(pair: BandPair, layer: Layer, bound: float | None) -> float:
    score = pair.psnr()
    if bound is not None:
        if (worst := largest_error(pair.original, pair.copy)) > bound:
            raise FileError(
                f"it was stored within {bound}, but is off its original by {worst:.10g}"
            )
    elif score < math.inf and codecs()[layer.coding.codec].exact:
        raise FileError(f"it was stored exactly, but differs from its original: {score:.1f} dB")
    return score


def _missing_metadata(original: Source, header: Header) -> list[Loss]:
    """List what a new copy of the original would carry, and this one does not."""
    expected, found = metadata.from_chunks(metadata.to_chunks(original.info), "L"), header.info
    losses = []
    for key in metadata.KEYS:
        if key not in expected or found.get(key) == expected[key]:
            continue
        what = f"the original's {METADATA_NAMES.get(key, key)}"
        detail = f"it has other values than {what}" if key in found else f"it lacks {what}"
        losses.append(Loss(METADATA_NAMES.get(key, key), detail))
    if [round(duration) for duration in original.durations] != list(header.durations):
        losses.append(Loss(LossKind.TIMING.value, "its frames' durations are not the original's"))
    return losses
