"""The encoder, which makes every choice that the bitstream leaves open.

This package imports `decode`, whose kernels reconstruct its blocks, and never `train`. In its
kernels, `search` is a `search_state.SEARCH_STATE` record. A cost is a rate-distortion cost: the
distortion in squared quantizer steps, plus a Lagrange multiplier (lambda) times the bits.
"""
