"""Bytes on disk: the `.vqi` container, its chunks, the `.vqm` file, and their limits."""
