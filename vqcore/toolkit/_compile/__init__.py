"""Everything about compiling kernels. No other module uses numba.

A call that finds its code in the store goes through `kernel`, `arguments`, `fingerprint`, `store`,
`cpu` and `native`, none of which imports numba. To fill the store, `compiler` has `pipeline` turn
the source into LLVM's code, `entry` add a way in from Python, and `machine` make an object file.
`plain` is the fallback to numba's own JIT. `docs/architecture.md` has the reasons.
"""
