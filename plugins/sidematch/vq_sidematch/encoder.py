"""Encodes the pixels of one tile as a `sidematch` payload."""

import vqcore
from vqcore import Array, Context, Model

from . import classifier, passes, payload
from .model import read_codebooks, read_packed
from .options import (
    PAPER_STATE_SIZES,
    PAPER_THRESHOLDS,
    SideMatchOptions,
    offset_step,
    pass_count,
    rd_lambda_at,
)


def encode_tile(options: SideMatchOptions, pixels: Array, context: Context) -> bytes:
    """Return the tile's payload."""
    header = _header_of(options, context.model)
    packed = context.model.prepared(read_packed, header.plain)
    rd_lambda, plan = rd_lambda_at(options.quality), None
    if options.scheme == "paper":
        centres = context.model.prepared(read_codebooks).centres
        rd_lambda, plan = 0.0, classifier.classify(pixels, _thresholds(options), centres)
    sizes = payload.state_sizes(header, packed)[:4]
    parameters = passes.SideMatchParameters(
        rd_lambda, header.step, sizes, pass_count(options.effort)
    )
    coded = passes.run(pixels, packed, parameters, plan)
    content = payload.SideMatchSymbols(header, coded.kinds(), coded.nodes, coded.choices)
    return payload.write(content, context)


def _header_of(options: SideMatchOptions, model: Model) -> payload.SideMatchHeader:
    paper = options.scheme == "paper"
    if not paper and any(given is not None for given in _given_thresholds(options)):
        raise vqcore.OptionError("thresholds belong to scheme='paper', not 'optimized'")
    low, edge = PAPER_STATE_SIZES if paper else (None, None)
    # Codewords that are added to a prediction need an offset to correct the block's mean.
    offsets = not paper or "predictor/4" in model.arrays
    return payload.SideMatchHeader(
        plain=options.match == "plain",
        step=offset_step(rd_lambda_at(options.quality)) if offsets else 0,
        state_size=options.state_size or low,
        edge_state_size=options.edge_state_size or edge,
    )


def _given_thresholds(options: SideMatchOptions) -> tuple[float | None, ...]:
    return options.threshold_16, options.threshold_8, options.threshold_4


def _thresholds(options: SideMatchOptions) -> list[float]:
    scale = rd_lambda_at(options.quality) / rd_lambda_at(75)
    pairs = zip(_given_thresholds(options), PAPER_THRESHOLDS, strict=True)
    return [default * scale if given is None else given for given, default in pairs]
