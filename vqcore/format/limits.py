"""The limits of the file formats. Content past a limit is neither written nor read."""

from .. import metadata
from ..errors import OptionError

MAX_SIDE = 1 << 20
MAX_PIXELS = 1 << 29
"""The limit for one frame. For plain bands and 16-bit colour, it counts samples, not pixels."""
MAX_BANDS = 256
MAX_FRAMES = 1 << 16
MAX_PIXELS_IN_ALL_FRAMES = 1 << 36
MAX_DURATION = 1 << 32

MAX_CHUNKS = 256
MAX_METADATA_BYTES = metadata.MAX_BYTES
"""The total size of a file's chunks, apart from embedded models."""
MAX_METADATA_ENTRIES = metadata.MAX_ENTRIES
"""The entries in a chunk that is a list, such as the named texts."""
MAX_EMBEDDED_MODELS = 2

MAX_ORIGINAL_BYTES = (1 << 31) - (1 << 20)
"""The size of a packed file's original. With its container it still fits in a collection's zip."""
_SPARE_ORIGINAL_BYTES = 1 << 27
_ORIGINAL_BYTES_PER_PIXEL = 16

MODEL_ID_BYTES = 8
MAX_MODEL_BYTES = 1 << 28
"""The total size of a model's arrays, unpacked."""
MAX_MODEL_INDEX_BYTES = 1 << 20
MAX_MODEL_FILE_BYTES = MAX_MODEL_BYTES + (1 << 22)
"""The size of a `.vqm` file. It leaves room for the index, and for arrays that do not compress."""
FREE_MODEL_BYTES = 48 << 20
MAX_MODEL_RATIO = 32
"""An embedded model unpacks to at most `FREE_MODEL_BYTES` more than this many times its size."""
MAX_MODEL_ARRAYS = 1 << 12
MAX_ARRAY_AXES = 16


def size_violation(width: int, height: int, frames: int = 1, bands: int = 1) -> str | None:
    """Return the reason why an image is too large for a file, or None if it is not.

    `bands` is the number of samples that a pixel counts for: see `modes.counted_bands`.
    """
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        return f"{width}x{height} is outside the limit of 1 to {MAX_SIDE} pixels a side"
    if bands > MAX_BANDS:
        return f"{bands} bands are past the limit of {MAX_BANDS}"
    size, unit = f"{width}x{height}", "pixels"
    if bands > 1:
        size, unit = f"{size} in {bands} bands", "samples"
    if width * height * bands > MAX_PIXELS:
        return f"{size} is past the limit of {MAX_PIXELS} {unit}"
    if frames > MAX_FRAMES:
        return f"{frames} frames are past the limit of {MAX_FRAMES}"
    if frames * width * height * bands > MAX_PIXELS_IN_ALL_FRAMES:
        return (
            f"{frames} frames of {size} are past the limit of "
            f"{MAX_PIXELS_IN_ALL_FRAMES} {unit} in all"
        )
    return None


def max_original_bytes_to_display(pixels: int, file_size: int) -> int:
    """Return how large an original may be if it is unpacked only to show its image."""
    return _SPARE_ORIGINAL_BYTES + _ORIGINAL_BYTES_PER_PIXEL * pixels + 2 * file_size


def check_size(width: int, height: int, frames: int = 1, bands: int = 1) -> None:
    """Refuse to write an image that no reader would take."""
    if violation := size_violation(width, height, frames, bands):
        raise OptionError(f"cannot code the picture: {violation}")
