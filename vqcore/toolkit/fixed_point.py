"""Fixed-point arithmetic for kernels."""

from typing import Any

from ._compile.kernel import kernel


@kernel(inline=True)
def clamp(value: int, low: int, high: int) -> int:
    """Return the number from `low` to `high` that is nearest to `value`."""
    return min(max(value, low), high)


@kernel(inline=True)
def round_shift(value: Any, bits: int) -> Any:
    """Divide a number or a vector by 2**bits, and round halves up. `bits` is at least 1."""
    return (value + (1 << (bits - 1))) >> bits
