"""Frames that a library other than Pillow reads, since Pillow would drop bands, bits or signs."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...arrays import Array
from ...coding.stills import Still, as_pixels, mode_of
from ...errors import OptionError
from ...format.limits import check_size
from ...format.metadata import Transparency
from ...format.modes import BANDS, PixelLayout, counted_bands
from ..reading import Outline


class Samples(NamedTuple):
    """What a file says of its frames, and the way to read them."""

    shape: tuple[int, ...]
    dtype: str
    mode: str | None
    """None for the usual one of such an array."""
    read: Callable[[], Iterator[Array]]
    durations: Sequence[float] = (0,)
    transparency: Transparency = None

    def outline(self) -> Outline:
        """Return the size and the mode. Raise a `ValueError` if no `.vqi` file can hold them."""
        try:
            mode = mode_of(self.shape, self.dtype, self.mode)
            height, width, bands = (*self.shape, 1)[:3]
            counted = counted_bands(mode, PixelLayout(self.dtype, bands))
            check_size(width, height, len(self.durations), counted)
        except OptionError as error:
            # It is the file that is at fault, and no option.
            raise ValueError(str(error)) from None
        return Outline(width, height, mode, bands if mode == BANDS else 1)

    def stills(self) -> Iterator[Still]:
        """Read each frame in turn."""
        mode = self.outline().mode
        for pixels in self.read():
            if (pixels.shape, pixels.dtype.name) != (self.shape, self.dtype):
                raise ValueError("its samples are not of the shape and type that it states")
            yield Still(*as_pixels(pixels, mode), None, self.transparency)
