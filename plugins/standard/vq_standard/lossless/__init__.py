"""The codec `lossless`. `tile` chooses between the methods in `raster` and `wavefront`.

The package imports vqcore's public API and numpy, and nothing from the rest of `vq_standard`. Its
kernels are imported on first use.
"""

from .codec import Lossless

__all__ = ["Lossless"]
