"""Encodes pixels to a `.vqi` file and decodes them, with whichever codec is chosen.

Colour, alpha, frames, targets and previews are handled here, so that codecs need not. It may import
`plugin/` and the layers below that, but not the toolkit.
"""
