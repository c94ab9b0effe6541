"""The raster methods, which code one pixel at a time in raster order.

They are all of version 1, and version 2 uses them for flat and tiny tiles. `tile` encodes,
`decoding` decodes, and both call `coding`. Of the rest of `lossless`, they import only `common`.
"""
