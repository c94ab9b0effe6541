"""Reads a user's images, trains a model on them, and measures what the model saves.

The training algorithms themselves are in plugins. This package may import `convert` and the layers
below it.
"""
