"""The bitstream and the decoder, in exact arithmetic. The encoder runs on these kernels too.

In kernels, `tile` is a `state.STATE` record and `group` a `tables.GROUP` record. Hot loops index
with `np.uint64`, which spares numba's correction of negative indices. A constant that counts the
lanes of a vector is imported by name, since numba does not take `L.NAME` as a literal.
"""
