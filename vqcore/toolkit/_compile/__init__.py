"""Everything about compiling kernels. No other module uses numba's private parts."""
