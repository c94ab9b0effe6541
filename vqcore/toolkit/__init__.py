"""Kernels and helpers that plugins share. numba is imported when a name that needs it is used.

What kernels call lives in the submodules `rangecoder`, `simd` and `products`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
