"""Pixels to a `.vqi` file, and back."""
