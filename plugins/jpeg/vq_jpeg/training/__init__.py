"""Builds the shipped model: run `python -m vq_jpeg.training --help`. It needs PyTorch."""
