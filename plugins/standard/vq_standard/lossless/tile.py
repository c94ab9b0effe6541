"""Encodes a tile of version 2, which is (height, width, bands) of uint8 or uint16.

The encoder tries the methods that are likely to suit the tile, and keeps the smallest result.
"""

from typing import NamedTuple

from vqcore import Array
from vqcore.toolkit import PayloadWriter

from . import levels
from .decoding import TileMethod
from .model_tables import ModelTables
from .raster import tile as raster
from .raster.coding import RasterMethod
from .wavefront import tile as wavefront
from .wavefront.coding import MIN_SIDE, WavefrontSettings

EFFORTS = {
    1: WavefrontSettings(family=0, update_share=0, later=0, earlier=4),
    2: WavefrontSettings(family=0, update_share=0, later=4, earlier=12),
    3: WavefrontSettings(family=1, update_share=1, later=4, earlier=12),
    4: WavefrontSettings(family=1, update_share=2, later=4, earlier=12),
    5: WavefrontSettings(family=1, update_share=4, later=4, earlier=12),
    6: WavefrontSettings(family=1, update_share=12, later=4, earlier=12),
    7: WavefrontSettings(family=1, update_share=32, later=4, earlier=12),
    8: WavefrontSettings(family=2, update_share=12, later=4, earlier=18),
    9: WavefrontSettings(family=2, update_share=48, later=4, earlier=18),
}
# The wavefront's header and rANS states take about 80 bytes, which small tiles do not recover.
_MIN_SAMPLES, _MIN_ADAPTED_SAMPLES = 8192, 2048
# A raster method may beat the wavefront whenever the result is small, either absolutely or relative
# to the number of samples.
_FEW_BYTES = 2500
_MANY_SAMPLES_PER_BYTE = 24
# Without a network, the wavefront decodes many times faster than the raster methods. On a tile with
# a photograph's bit rate, it is therefore preferred even if it is larger by this ratio.
_SIZE_RATIO_FOR_SPEED = 1.25
_PHOTOGRAPH_SAMPLES_PER_BYTE = 8


class TileOptions(NamedTuple):
    """The encoder's options for one tile."""

    effort: int
    max_error: int = 0
    zero: int = 0
    """The unsigned sample that represents 0. For a signed type this is the sign bit."""
    is_indexed: bool = False


def encode(tile: Array, model: ModelTables, request: TileOptions) -> bytes:
    """Encode a tile with the best of the methods that are likely to suit it."""
    if constant := raster.as_constant(tile):
        return constant
    methods = _likely_methods(tile)
    is_flat = RasterMethod.REPEATS in methods
    # For 8-bit samples, the repeat and palette methods gain almost nothing from packing.
    needs_no_levels = is_flat and tile.itemsize == 1 and not request.max_error
    chosen = None if needs_no_levels else levels.choose(tile, request.max_error, request.zero)
    if chosen is None:
        return _encode_exactly(tile, methods, model, request)
    indices = levels.to_indices(tile, chosen)
    # Coarse quantization makes a photograph look flat, but the repeat method still does not suit
    # it.
    suited = (
        [RasterMethod.SMOOTH] if request.max_error and not is_flat else _likely_methods(indices)
    )
    coded = raster.as_constant(indices) or _encode_exactly(indices, suited, model, request)
    coded = bytes([TileMethod.LEVELS]) + levels.write(chosen, model.raster) + coded
    if len(coded) < _FEW_BYTES or (methods != [RasterMethod.SMOOTH] and not request.max_error):
        return min(_encode_exactly(tile, methods, model, request), coded, key=len)
    return raster.stored_if_smaller(coded, tile)


def _encode_exactly(
    tile: Array, likely: list[RasterMethod], model: ModelTables, request: TileOptions
) -> bytes:
    """Return the smallest result of the wavefront and the raster methods.

    `SMOOTH` in `likely` stands for both the wavefront and the raster predictor.
    """
    methods = raster.methods_for_effort(request.effort, likely) if raster.fits(tile) else likely
    if not _suits_wavefront(tile, model):
        return raster.stored_if_smaller(_encode_raster(tile, methods, model, request), tile)
    few_bytes = max(_FEW_BYTES, tile.size // _MANY_SAMPLES_PER_BYTE)
    raster_coded = _encode_raster(
        tile, [each for each in methods if each != RasterMethod.SMOOTH], model, request
    )
    # Sparse noise has as many repeats as flat art, but codes far worse. So skip the wavefront only
    # if the raster result is small.
    if RasterMethod.SMOOTH not in (*likely, *methods) and len(raster_coded) < few_bytes:
        return raster.stored_if_smaller(raster_coded, tile)
    settings = _settings(request.effort, model)
    wavefront_coded = bytes([TileMethod.WAVEFRONT]) + wavefront.encode(
        tile, model.networks, settings
    )
    if len(wavefront_coded) < few_bytes or request.is_indexed:
        untried = ({*_likely_methods(tile)} - {*methods}) | {RasterMethod.SMOOTH}
        raster_coded = _smallest(
            raster_coded, _encode_raster(tile, sorted(untried), model, request)
        )
    elif not settings.family and len(raster_coded) > tile.size // _PHOTOGRAPH_SAMPLES_PER_BYTE:
        raster_coded = (
            raster_coded
            if len(raster_coded) * _SIZE_RATIO_FOR_SPEED < len(wavefront_coded)
            else b""
        )
    return raster.stored_if_smaller(_smallest(raster_coded, wavefront_coded), tile)


def _settings(effort: int, model: ModelTables) -> WavefrontSettings:
    family = min(EFFORTS[effort].family, model.networks.family_count)
    return EFFORTS[effort]._replace(
        family=family, update_share=EFFORTS[effort].update_share if family else 0
    )


def _suits_wavefront(tile: Array, model: ModelTables) -> bool:
    # A model with one family is fine-tuned to its images, so it recovers the header's cost sooner.
    min_samples = _MIN_ADAPTED_SAMPLES if model.networks.family_count == 1 else _MIN_SAMPLES
    is_worth_it = tile.size >= min_samples or not raster.fits(tile)
    return is_worth_it and min(tile.shape[:2]) >= MIN_SIDE


def _likely_methods(tile: Array) -> list[RasterMethod]:
    """Return the raster methods that may suit a tile, the likeliest first."""
    if not raster.fits(tile):
        # Judge by a few of the bands. The last band is left out because it is often alpha.
        some = (tile[..., [band]] for band in {0, tile.shape[2] // 3, (tile.shape[2] - 1) // 2})
        is_flat = all(RasterMethod.REPEATS in raster.likely_methods(band) for band in some)
        return [RasterMethod.REPEATS, RasterMethod.SMOOTH] if is_flat else [RasterMethod.SMOOTH]
    methods = raster.likely_methods(tile)
    # Almost any 16-bit tile has few distinct values, but only a flat one gains from a palette.
    return (
        methods if tile.itemsize == 1 or RasterMethod.REPEATS in methods else [RasterMethod.SMOOTH]
    )


def _encode_raster(
    tile: Array, methods: list[RasterMethod], model: ModelTables, request: TileOptions
) -> bytes:
    """Return the smallest result of these raster methods, or no bytes if `methods` is empty."""
    if raster.fits(tile) or not methods:
        return _smallest(*(raster.encode_by(method, tile, model.raster) for method in methods))
    writer, bands = PayloadWriter(), range(tile.shape[2])
    writer.parts([raster.encode(tile[..., [n]], model.raster, request.effort) for n in bands])
    return bytes([TileMethod.SPLIT]) + writer.finish()


def _smallest(*results: bytes) -> bytes:
    return min(filter(None, results), key=len, default=b"")
