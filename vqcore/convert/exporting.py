"""A picture to any format that Pillow writes. The output is checked before it is returned."""

import functools
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from PIL import Image

from ..coding.boxes import Box
from ..coding.decoder import Decoder
from ..coding.stills import Still
from ..errors import FileError, VQError
from ..fields import Field
from ..format import exif, metadata
from ..format.container import Header
from ..format.modes import ARRAY_MODES, BANDS, DEEP_COLOUR
from .checking import FrameDigest, check_output
from .comparing import compare_metadata
from .exporting_samples import export_samples
from .frames import as_frame, keep_only_transparency
from .importing import read_packed
from .losses import Converted, Kind, Loss
from .reading import cause_of, without_warnings
from .shrinking import Shrinker, correct_for_crop
from .sources import Inventory, npy, vqi
from .targets import HOLDERS, best_suffix, check_room, format_of
from .writers import gif, pillow, png, tiff, webp
from .writers.picture import Frame, LimitedOutput, Load, OutputPicture

QUALITY = Field("quality", float, None, low=0, high=100)
_Writer = Callable[[io.BytesIO, OutputPicture, Load], None]
_WRITERS: dict[str, _Writer] = {
    "PNG": png.write,
    "TIFF": tiff.write,
    "WEBP": webp.write,
    "GIF": gif.write,
    "JPEG": pillow.write_jpeg,
    "MPO": functools.partial(pillow.write_jpeg, kind="MPO"),
    "AVIF": pillow.write_avif,
}
_LOSSY = ("JPEG", "MPO", "AVIF", "PDF")
# Pillow reads these only with Ghostscript, or not at all.
_UNREADABLE = ("PDF", "EPS", "PALM")


def default_suffix(header: Header) -> str:
    """Return the extension of a common format that holds the file whole."""
    return best_suffix(_outline(header, vqi.take_inventory(header).info))


def export_file(
    decoder: Decoder,
    suffix: str,
    frame: int | None = None,
    *,
    quality: float | None = None,
    box: Sequence[int] | None = None,
    strip: bool = False,
    max_size: int | None = None,
) -> Converted:
    """Write one frame, or all, as a file with this extension. One frame is held at a time.

    `quality`, from 0 to 100, is for lossy formats, and makes WebP one of them. `box` is the part
    to keep. `strip` and `max_size` are as for `read_source`, and apply to that part.
    """
    header = decoder.header
    part = None if box is None else Box.checked(box, header.width, header.height)
    frame = Field("frame", int, None, low=0, high=header.frame_count - 1).check(frame)
    found, load = _content_of(decoder, part)
    if part:
        correct_for_crop(found, part)
    picture = _outline(header, found.info)
    if part:
        picture = picture._replace(size=part.size[::-1])
    if _goes_as_shown(header, format_of(suffix), quality):
        picture = picture._replace(mode=header.pillow_mode())
        load = functools.partial(_as_shown, decoder, part)
        if header.mode in DEEP_COLOUR:
            found.lose_depth(16)
    if frame is not None:
        picture, load = picture._replace(durations=(0,)), functools.partial(_only, load, frame)
    if max_size is not None and max(picture.size) > max_size:
        picture, load = _shrunk(picture, load, found, max_size)
    if strip:
        found.strip()
    data, losses = _export(picture._replace(info=found.info), load, suffix, quality)
    return Converted(data, (*found.losses, *losses))


def _only(load: Callable[[int], Frame], frame: int, _: int) -> Frame:
    return load(frame)


def _shrunk(
    picture: OutputPicture, load: Callable[[int], Frame], found: Inventory, side: int
) -> tuple[OutputPicture, Callable[[int], Frame]]:
    """Return the description and the frames of an image that is fitted into a square."""
    whole = as_frame(load(0))
    shrink = Shrinker(found, whole, side)
    first = Still.of(shrink(whole), None, exact=True)
    is_keyed = first.transparency is not None
    picture = picture._replace(size=first.size, mode=first.mode, is_keyed=is_keyed)
    return picture, lambda index: shrink(as_frame(load(index))) if index else first


def _content_of(decoder: Decoder, part: Box | None) -> tuple[Inventory, Callable[[int], Frame]]:
    if decoder.header.original is None:
        return vqi.take_inventory(decoder.header), lambda index: vqi.load_still(
            decoder, index, part
        )
    found, image = read_packed(decoder, "its original")
    keep_only_transparency(image)
    return found, lambda _: image.crop(part) if part else image.copy()


def _goes_as_shown(header: Header, kind: str, quality: float | None) -> bool:
    """Tell whether samples in no mode of Pillow's are to be written as `Image.open` shows them."""
    if header.mode == BANDS:
        return header.bands == 1 and header.dtype.startswith("u") and kind != npy.KIND
    return header.mode in DEEP_COLOUR and _is_lossy(kind, quality)


def _is_lossy(kind: str, quality: float | None) -> bool:
    return kind in _LOSSY or (kind == "WEBP" and quality is not None)


def _as_shown(decoder: Decoder, part: Box | None, index: int) -> Frame:
    keep_only_transparency(image := decoder.image(index, box=part))
    return image


def write_picture(
    frames: Sequence[Image.Image],
    info: Mapping[str, Any],
    suffix: str,
    *,
    durations: Sequence[int] = (),
    quality: float | None = None,
) -> Converted:
    """Write frames of one mode, with metadata as `read_source` gives it, as `export_file` would."""
    checked = metadata.from_chunks(metadata.to_chunks(info), frames[0].mode)
    kept = {key: value for key, value in checked.items() if key in metadata.KEYS}

    def load(index: int) -> Image.Image:
        frame = frames[index].copy()
        keep_only_transparency(frame)
        return frame

    first, durations = frames[0], durations or [0] * len(frames)
    picture = OutputPicture(first.size, first.mode, "transparency" in first.info, durations, kept)
    return _export(picture, load, suffix, quality)


def _outline(header: Header, info: dict[str, Any]) -> OutputPicture:
    size, is_keyed = (header.width, header.height), "transparency" in header.info
    return OutputPicture(size, header.mode, is_keyed, header.durations, info)


def _export(
    picture: OutputPicture, load: Callable[[int], Frame], suffix: str, quality: float | None
) -> Converted:
    kind, quality = format_of(suffix), QUALITY.check(quality)
    if quality is not None:
        picture = picture._replace(quality=round(quality))
    try:
        with without_warnings:
            if kind == npy.KIND or picture.mode in ARRAY_MODES:
                return export_samples(picture, load, kind)
            return _first_that_works(_Frames(picture, load, kind), kind)
    except VQError:
        raise
    except Exception as error:
        # Pillow's writers raise errors of every type.
        best = best_suffix(picture)
        if format_of(best) == kind:
            best = ".tif" if kind != "TIFF" else ".npy" if picture.mode == BANDS else ".png"
        advice = f"Write a {best} file"
        if picture.is_animated:
            advice += ", or choose one frame with --frame"
        cause = "there is not enough memory" if type(error) is MemoryError else cause_of(error)
        raise FileError(f"{kind} cannot hold this picture: {cause}. {advice}") from error


class _Frames:
    """Hands frames to a writer, and remembers what each of them is meant to look like."""

    def __init__(self, picture: OutputPicture, load: Callable[[int], Frame], kind: str) -> None:
        self.picture, self._load, self._kind = picture, load, kind
        self.prints: dict[int, FrameDigest] = {}
        self.is_reduced = False

    def load(self, index: int) -> Image.Image:
        """Return a frame. For GIF it is reduced to a palette."""
        frame = self._load(index)
        if isinstance(frame, Still):
            frame = frame.image()
        if frame.mode in ("P", "PA"):
            _complete_palette(frame, self.picture.is_animated)
        meant = frame
        if self._kind == "GIF":
            frame, is_exact = gif.indexed(frame)
            if not is_exact:
                meant, self.is_reduced = frame, True
        self.prints[index] = FrameDigest.of(meant, only_visible=self._kind == "GIF")
        return frame


def _complete_palette(frame: Image.Image, is_animated: bool) -> None:
    """Give every index a colour, since a writer takes its depth from the palette's length."""
    palette = bytes(frame.getpalette() or ())
    if is_animated or any(frame.histogram()[len(palette) // 3 : 256]):
        frame.putpalette(palette.ljust(768, b"\0"))


def _first_that_works(frames: _Frames, kind: str) -> Converted:
    check_room(frames.picture, kind)
    failure = None
    for write, info in _attempts(frames.picture, kind):
        try:
            return _write_and_check(frames, kind, write, info)
        except (VQError, MemoryError):
            raise
        except Exception as error:
            failure = failure or error
    assert failure is not None
    raise failure


def _attempts(picture: OutputPicture, kind: str) -> Iterator[tuple[_Writer, dict[str, Any]]]:
    """Yield ways to write the picture, the most faithful first."""
    info = dict(picture.info)
    has_alpha = picture.mode == "LA" or picture.is_keyed
    # A profile for grey would be wrong for pixels that have become RGB.
    turns_rgb = kind in ("WEBP", "GIF") or (kind == "AVIF" and has_alpha)
    if turns_rgb and info.get("icc_profile", b"")[16:20] == b"GRAY":
        del info["icc_profile"]
    if kind in _WRITERS:
        yield _WRITERS[kind], info
        # These two parse EXIF, and fail on some of what they find there.
        if kind in ("TIFF", "AVIF") and "exif" in info:
            rest = {key: value for key, value in info.items() if key != "exif"}
            essentials = exif.essentials(info)
            yield _WRITERS[kind], {**rest, "exif": essentials} if essentials else rest
        return
    for given in (info, {}) if info else (info,):
        for widen in (False,) if picture.mode in HOLDERS else (False, True):
            yield functools.partial(pillow.write_other, kind=kind, widen=widen), given


def _write_and_check(frames: _Frames, kind: str, write: _Writer, info: dict[str, Any]) -> Converted:
    meant, out = frames.picture, LimitedOutput()
    write(out, meant._replace(info=info), frames.load)
    data = out.getvalue()
    if kind in _UNREADABLE:
        # A PDF's pages take their size from the resolution.
        found = {"dpi": info["dpi"]} if kind == "PDF" and "dpi" in info else {}
        losses = [
            Loss("unchecked output", f"the output is not checked, since Pillow cannot read {kind}"),
            *compare_metadata(meant, found, [0] * len(meant.durations), kind),
        ]
    else:
        losses = check_output(data, kind, meant, frames.prints, _is_lossy(kind, meant.quality))
    if frames.is_reduced:
        losses.append(Kind.DEPTH.lost(f"colours, since a GIF's frame holds only {gif.COLOURS}"))
    return Converted(data, tuple(losses))
