"""The wavefront method for photographs and measurements, which codes along diagonals with SIMD.

`tile` is the entry point for coding, and `training` for training. This package imports nothing from
the rest of `lossless`.
"""
