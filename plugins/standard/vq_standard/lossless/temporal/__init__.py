"""The methods of version 3, which code a tile with the help of the previous frame.

`candidates` suits flat and indexed images, and `regression` suits photographs and measurements.
Neither needs a model, and both share one range coder with the map of `blocks`, so a small tile has
only a few bytes of overhead. `tile` encodes, `decoding` decodes, and both call `coding`.

Each kernel that takes `decoding` both encodes and decodes. When decoding, it ignores the value that
is passed in and returns the decoded one. All floats are float64, and are combined in a fixed order.
"""
