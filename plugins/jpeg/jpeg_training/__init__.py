"""Rebuilds the shipped model of the codec `jpeg`. Run `python -m jpeg_training --help`.

This package is not part of the wheel. It imports `vq_jpeg`, SciPy and PyTorch, and `vq_jpeg` never
imports it.
"""
