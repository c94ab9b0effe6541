"""Maps the types that codecs do not take (bool, 32-bit integers and floats) to planes that they do.

A bound on the error is met by rounding the samples first. The rest is always exact: a `SampleMap`
numbers the values, and each 8-bit or 16-bit part of those numbers is a layer of its own.
"""
