"""The options of `tvq`, and the payload header that they select."""

import numpy as np

import vqcore
from vqcore import option

from .layout import MAX_GAUSSIANS, MAX_ITERATIONS, MAX_SEPARATION, UNIT, TVQHeader

# The quantizer step at some qualities. It is interpolated geometrically between them.
_QUALITIES = (0, 25, 50, 75, 90, 100)
_STEPS = (240, 60, 32, 18, 9, 2.5)


class TVQOptions(vqcore.PlaneOptions):
    scheme: str = option(
        "entropy",
        "paper gives indices a fixed length; entropy designs codebooks for a range coder.",
        choices=("entropy", "paper"),
    )
    allocation: str | None = option(
        None,
        "How the paper's scheme allocates bits: by trial (if not set), or by its formula.",
        choices=("trial", "variance"),
    )
    separation: int | None = option(
        None,
        "Blocks between a vector's components; 16 in the paper's scheme, or else 0, if not set.",
        low=0,
        high=MAX_SEPARATION,
    )
    gaussians: int = option(4, "The most Gaussians in a mixture.", low=1, high=MAX_GAUSSIANS)
    iterations: int | None = option(
        None,
        "Lloyd iterations, which the decoder runs too; 12 in the paper's scheme, or else 4.",
        low=1,
        high=MAX_ITERATIONS,
    )
    corrections: int | None = option(
        None,
        "The paper's E: correct this many of a tile's largest errors; by their size if not set.",
        low=0,
    )


def header_of(options: TVQOptions) -> TVQHeader:
    """Return the payload header for the options, with every default resolved."""
    if options.allocation is not None and options.scheme != "paper":
        raise vqcore.OptionError("allocation belongs to scheme='paper', not 'entropy'")
    step = round(UNIT * float(np.exp(np.interp(options.quality, _QUALITIES, np.log(_STEPS)))))
    paper = options.scheme == "paper"
    separation = 16 * paper if options.separation is None else options.separation
    return TVQHeader(not paper, step, separation, options.iterations or (12 if paper else 4))
