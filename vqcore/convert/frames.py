"""Loads the frames of another format's file, as its inventory says that they are meant."""

from collections.abc import Iterator, Sequence

from PIL import Image

from ..coding.stills import Still
from ..format import exif
from ..format.limits import MAX_DURATION, size_fault
from ..format.modes import ARRAY_MODES, PILLOW_LAYOUTS
from .losses import Kind
from .sources import Inventory
from .sources.samples import Samples
from .writers.picture import Frame

_T = Image.Transpose
_UNDO_ORIENTATION = {
    2: _T.FLIP_LEFT_RIGHT,
    3: _T.ROTATE_180,
    4: _T.FLIP_TOP_BOTTOM,
    5: _T.TRANSPOSE,
    6: _T.ROTATE_90,
    7: _T.TRANSVERSE,
    8: _T.ROTATE_270,
}
# A file's frames may differ in any mode but these, which mix with no other.
_UNMIXED = ("CMYK", "I;16")
_ROUNDING_NOISE = 0.01


def each_frame(image: Image.Image, found: Inventory) -> Iterator[Image.Image]:
    """Yield each frame, loaded and as it is stored. One is valid only until the next is asked for.

    Frames that Pillow cannot reach, or that differ in size from the first, are left out.
    """
    if found.compose:
        yield from found.compose()
        return
    size = None
    undo = _UNDO_ORIENTATION.get(exif.orientation_of(found.info)) if found.is_turned else None
    for index in _indices(image, found):
        try:
            if index != image.tell():
                image.seek(index)
        except EOFError:
            return
        except SyntaxError:
            # This is how Pillow turns down a TIFF's page in a mode that it does not know.
            continue
        size = size or image.size
        if image.size == size:
            image.load()
            yield image if undo is None else image.transpose(undo)


def load_frames(image: Image.Image, found: Inventory) -> tuple[list[Frame], list[int]]:
    """Return the frames that one file can hold and their durations, and report the rest."""
    count = len(_indices(image, found))
    if fault := size_fault(*image.size, count):
        raise ValueError(fault)
    poster = _take_poster(image) if found.has_poster else None
    frames: list[Image.Image] = []
    times = []
    for frame in each_frame(image, found):
        time = frame.info.get("duration") or 0
        storable = _storable(frame.copy(), found)
        modes = {storable.mode, *(each.mode for each in frames[:1])}
        if len(modes) == 1 or modes.isdisjoint(_UNMIXED):
            frames.append(storable)
            times.append(time)
    if not frames:
        raise ValueError("none of its frames can be read")
    if len(frames) < count:
        missing = f"{count - len(frames)} of its {count} frames"
        found.lose(Kind.PAGES, f"{missing}, which are damaged or not like the first")
    if poster is not None and all(poster != _colours(frame) for frame in frames):
        found.lose(Kind.PICTURES, "its poster image, which viewers show that do not animate")
    return [*frames], _durations(times, found)


def load_samples(samples: Samples, found: Inventory) -> tuple[list[Frame], list[int]]:
    """Do the same for frames that Pillow does not read."""
    return list(map(as_frame, samples.stills())), _durations(samples.durations, found)


def as_frame(frame: Frame) -> Frame:
    """Return a PIL image, if one can hold the picture."""
    return frame.image() if isinstance(frame, Still) and frame.mode not in ARRAY_MODES else frame


def _indices(image: Image.Image, found: Inventory) -> Sequence[int]:
    return range(getattr(image, "n_frames", 1)) if found.frames is None else found.frames


def keep_only_transparency(frame: Image.Image) -> None:
    """Clear the rest of a frame's `info`, from which writers would take metadata unasked."""
    frame.info = {key: value for key, value in frame.info.items() if key == "transparency"}


def _take_poster(image: Image.Image) -> bytes:
    """Return the poster's colours, and clear it, since Pillow would draw the animation over it."""
    colours = _colours(image)
    clear = image.info.get("transparency", 0)
    if isinstance(clear, bytes):
        clear = max(clear.find(0), 0)
    image.paste(clear, (0, 0, *image.size))
    return colours


def _colours(image: Image.Image) -> bytes:
    return (image if image.mode == "I;16" else image.convert("RGBA")).tobytes()


def _storable(frame: Image.Image, found: Inventory) -> Image.Image:
    """Return a frame in a mode that a file holds, with no `info` but its transparency."""
    keep_only_transparency(frame)
    if found.is_premultiplied and frame.mode == "RGBA" and any(frame.histogram()[-255:-1]):
        found.lose(Kind.VALUES, "the exact values of its colours, which are premultiplied by alpha")
    if frame.mode in PILLOW_LAYOUTS:
        return frame
    converted = Still.of(frame, None, exact=False).image()
    if not frame.mode.startswith(("I", "RGBX")):
        found.lose(Kind.VALUES, f"its exact {frame.mode} values, rounded to {converted.mode}")
    if frame.mode == "LAB":
        found.info.pop("icc_profile", None)
    return converted


def _durations(times: Sequence[float], found: Inventory) -> list[int]:
    if len(times) == 1:
        return [0]
    durations = [min(round(time), MAX_DURATION) for time in times]
    if any(abs(a - b) > _ROUNDING_NOISE for a, b in zip(times, durations, strict=True)):
        found.lose(Kind.TIMING, "the exact durations of its frames, now whole milliseconds")
    return durations
