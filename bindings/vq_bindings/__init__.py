"""The hand-written C and JavaScript that `vqi build-decoder` builds with.

`c` has the container's reader, `wasm` what that needs in WebAssembly, and `js` the package for
browsers and Node. This folder holds no Python.
"""
