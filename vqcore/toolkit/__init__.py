"""Kernels and helpers that plugins share. Each name is imported when it is first used.

Kernels can call the functions of `rangecoder`, `simd`, `parsing`, `products` and `fixed_point`.
This folder may import `plugin` and the layers below it, but not `coding`, and no plugin package.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
