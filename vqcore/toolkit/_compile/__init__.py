"""Compiles kernels, stores their machine code and loads it. `docs/kernels.md` has a module map.

Only this folder may import numba and llvmlite, and the modules that load stored code import
neither. It may import the layers below the toolkit, but none of the toolkit's other modules.
"""
