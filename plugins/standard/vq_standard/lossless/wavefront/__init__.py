"""The wavefront method for photographs and measurements, which codes along diagonals with SIMD.

`tile` encodes, `decoding` decodes, and both call `coding`. `training` trains the networks. Of the
rest of `lossless`, this package imports only `common`.
"""
