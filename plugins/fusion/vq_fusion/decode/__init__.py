"""The decoder, in exact integer arithmetic. The encoder reuses these kernels.

This package imports the modules at the top of `vq_fusion`, and never `encode` or `train`.

Conventions in kernels:
- `tile` is a `state.TILE_STATE` record, `group` is a `tables.GROUP` record, and `work` is a
  `state.FILTER_STATE` record.
- Hot loops index with `np.uint64`, which avoids numba's handling of negative indices.
- A constant that gives the lanes of a vector is imported by name, because numba does not treat
  `L.NAME` as a literal.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["steps"])
