"""Trained models, and the search for the model that a file names.

It may import `discovery/`, `format/` and the top-level modules.
"""
