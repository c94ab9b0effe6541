"""A tile's pixels to its `sidematch` payload."""

import vqcore
from vqcore import Array, Context, Model

from . import classifier, passes, payload
from .model import read_design, read_shelf
from .options import (
    PAPER_STATE_SIZES,
    PAPER_THRESHOLDS,
    SideMatchOptions,
    bit_price,
    offset_step,
    pass_count,
)


def encode_tile(options: SideMatchOptions, pixels: Array, context: Context) -> bytes:
    """A tile's payload."""
    settings = _settings(options, context.model)
    shelf = context.model.prepared(read_shelf, settings.plain)
    price, plan = bit_price(options.quality), None
    if options.scheme == "paper":
        centres = context.model.prepared(read_design).centres
        price, plan = 0.0, classifier.plan(pixels, _thresholds(options), centres)
    sizes = payload.state_sizes(settings, shelf)[:4]
    goal = passes.Goal(price, settings.step, sizes, pass_count(options.effort))
    coded = passes.run(pixels, shelf, goal, plan)
    content = payload.Symbols(settings, coded.kinds(), coded.nodes, coded.choices)
    return payload.write(content, context)


def _settings(options: SideMatchOptions, model: Model) -> payload.Settings:
    paper = options.scheme == "paper"
    if not paper and any(given is not None for given in _given_thresholds(options)):
        raise vqcore.OptionError("thresholds belong to scheme='paper', not 'optimized'")
    low, edge = PAPER_STATE_SIZES if paper else (None, None)
    # Codewords that are added to a prediction cannot do without offsets.
    offsets = not paper or "predictor/4" in model.arrays
    return payload.Settings(
        plain=options.match == "plain",
        step=offset_step(bit_price(options.quality)) if offsets else 0,
        state_size=options.state_size or low,
        edge_state_size=options.edge_state_size or edge,
    )


def _given_thresholds(options: SideMatchOptions) -> tuple[float | None, ...]:
    return options.threshold_16, options.threshold_8, options.threshold_4


def _thresholds(options: SideMatchOptions) -> list[float]:
    scale = bit_price(options.quality) / bit_price(75)
    pairs = zip(_given_thresholds(options), PAPER_THRESHOLDS, strict=True)
    return [usual * scale if given is None else given for given, usual in pairs]
