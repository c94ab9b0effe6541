"""Builds the shipped model: run `python -m jpeg_training --help`. It needs PyTorch."""
