"""Turns samples into planes of 8 or 16 bits, and back. `docs/formats.md` defines it."""

import dataclasses
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import FormatError
from .inpainting import inpainted
from .pieces import by_pieces, spans
from .scales import Scale, bits_of, sort_keys

PLANE_BITS = 16
MAX_CODES = 1 << PLANE_BITS
BYTE_CODES = 256


@dataclasses.dataclass(frozen=True, eq=False)
class SampleMap:
    """What the numbers in the planes of a file stand for.

    The first plane holds codes. Some codes stand for a listed value. The others, in order, give
    the high bits of an index on the scale, whose low bits are in the further planes.
    """

    scale: Scale
    first: int
    """The least index."""
    low_bits: int
    code_count: int
    listed: Array
    """The values that are not on the scale, in the order of their `sort_keys`."""
    listed_codes: Array
    holes: Array = dataclasses.field(default_factory=lambda: np.empty(0))
    """Values such as NaN, which a last plane marks from 1 on. There the others are ignored."""

    def with_holes(self, is_hole: Array) -> "SampleMap":
        """Return the map in which these of the listed values have moved to a plane of their own."""
        codes = (self.listed_codes - is_hole.cumsum())[~is_hole]
        count, listed = self.code_count - int(is_hole.sum()), self.listed[~is_hole]
        return SampleMap(
            self.scale, self.first, self.low_bits, count, listed, codes, self.listed[is_hole]
        )

    @cached_property
    def plane_types(self) -> list[str]:
        """The type of each plane, from the highest bits to the lowest, and then that of holes."""
        return ["uint8" if end <= BYTE_CODES else "uint16" for end in self._ends]

    @cached_property
    def _ends(self) -> list[int]:
        """For each plane, the number that its samples lie below."""
        marks = [self.holes.size + 1] if self.holes.size else []
        return [self.code_count, *(1 << bits for _, bits in self._low_fields), *marks]

    @cached_property
    def _low_fields(self) -> list[tuple[int, int]]:
        """The shift and the number of bits of each further plane."""
        shifts = reversed(range(0, self.low_bits, PLANE_BITS))
        return [(shift, min(self.low_bits - shift, PLANE_BITS)) for shift in shifts]

    @cached_property
    def _is_listed(self) -> Array:
        is_listed = np.zeros(self.code_count, bool)
        is_listed[self.listed_codes] = True
        return is_listed

    @cached_property
    def _ranks(self) -> Array:
        """For each code, its place among the listed codes or among the others."""
        listed_so_far = self._is_listed.cumsum()
        others_before = np.arange(self.code_count) - listed_so_far
        return np.where(self._is_listed, listed_so_far - 1, others_before)

    @cached_property
    def _scale_codes(self) -> Array:
        return np.flatnonzero(~self._is_listed)

    @cached_property
    def _listed_keys(self) -> Array:
        return sort_keys(self.listed)

    @cached_property
    def _value_of_each_code(self) -> Array:
        return self._samples(np.arange(self.code_count))

    def to_planes(self, samples: Array) -> list[Array]:
        """Return the planes of samples that the map was chosen for."""
        flat = samples.reshape(-1)
        planes: list[Array] = [np.zeros(samples.size, dtype) for dtype in self.plane_types]
        for span in spans(flat.size):
            codes, offsets = self._codes_and_offsets(flat[span])
            for mark, bits in enumerate(bits_of(self.holes), 1):
                is_hole = bits_of(flat[span]) == bits
                planes[-1][span][is_hole], offsets[is_hole] = mark, 0
            planes[0][span] = codes
            for plane, (shift, bits) in zip(planes[1:], self._low_fields, strict=False):
                plane[span] = (offsets >> shift) & ((1 << bits) - 1)
        planes = [plane.reshape(samples.shape) for plane in planes]
        if self.holes.size:
            planes[0] = inpainted(planes[0], planes[-1] != 0)
        return planes

    def _codes_and_offsets(self, samples: Array) -> tuple[Array, Array]:
        codes, offsets = np.zeros(samples.size, np.int64), np.zeros(samples.size, np.uint64)
        if self._scale_codes.size:
            offsets = (self.scale.indices(samples) - self.first).view(np.uint64)
            codes = self._scale_codes.take((offsets >> self.low_bits).view(np.int64), mode="clip")
        if self.listed.size:
            keys = sort_keys(samples)
            places = np.searchsorted(self._listed_keys[:-1], keys)
            is_listed = self._listed_keys[places] == keys
            codes[is_listed], offsets[is_listed] = self.listed_codes[places[is_listed]], 0
        return codes, offsets

    def from_planes(self, planes: list[Array]) -> Array:
        """Check decoded planes, and return a new array of their samples."""
        if any(int(plane.max()) >= end for plane, end in zip(planes, self._ends, strict=True)):
            raise FormatError("the .vqi file is damaged: a sample is past its map of values")
        if not self.low_bits and self.code_count <= planes[0].size:
            samples = self._value_of_each_code[planes[0]]
        else:
            samples = by_pieces(
                self._samples, self.scale.dtype, *planes[: 1 + len(self._low_fields)]
            )
        if self.holes.size:
            is_hole = planes[-1] != 0
            samples[is_hole] = self.holes[planes[-1][is_hole] - 1]
        return samples

    def _samples(self, codes: Array, *low_planes: Array) -> Array:
        ranks = self._ranks[codes]
        offsets = ranks << self.low_bits
        for plane, (shift, _) in zip(low_planes, self._low_fields, strict=True):
            offsets |= plane.astype(np.int64) << shift
        samples = self.scale.values(offsets + self.first)
        if self.listed.size:
            is_listed = self._is_listed[codes]
            samples[is_listed] = self.listed[ranks[is_listed]]
        return samples
