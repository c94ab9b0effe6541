"""The bytes on disk: the `.vqi` container, its chunks, the `.vqm` file, and their limits.

Nothing here knows a codec. It may import only `metadata/` and the top-level modules.
"""
