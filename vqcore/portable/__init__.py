"""Builds the decoders that run without Python, for `vqi build-decoder`.

It links the codecs' kernels with the C and JavaScript of `vq_bindings`. This folder may import
`toolkit`, `coding` and the layers below them.
"""
