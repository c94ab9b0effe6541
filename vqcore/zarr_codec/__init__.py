"""The array-to-bytes codec `vqi` for Zarr 3, which finds it by its entry point."""

from .codec import VqiCodec

__all__ = ["VqiCodec"]
