"""The codec `lossless`. `tile` chooses between the methods in `raster` and `wavefront`.

`predicted` adds those in `temporal`, for a frame that follows another. Decoding is all in kernels,
which start at `decoding` and `temporal.decoding`. `image` runs them for Python, and `portable` for
WebAssembly and C.

The package imports vqcore's public API and numpy, and nothing from the rest of `vq_standard`. Its
kernels are imported on first use.
"""

from .codec import Lossless

__all__ = ["Lossless"]
