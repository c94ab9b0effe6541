"""What can be wrong with a payload. Kernels return these codes, and Python raises them."""

from vqcore import Array, FormatError
from vqcore.toolkit import kernel
from vqcore.toolkit.parsing import read_number

MESSAGES: list[str] = []
"""The messages of the codes after `VALID`."""


def _code(message: str) -> int:
    MESSAGES.append(message)
    return len(MESSAGES)


VALID = 0
BAD_LENGTHS = _code("it is truncated, or the lengths of its parts are wrong")
BAD_METHOD = _code("a tile has no known method")
BAD_STORED_SIZE = _code("a stored tile has the wrong size")
TOO_MANY_BANDS = _code("a tile has too many bands for its method")
TOO_THIN = _code("a tile is too thin for its method")
BAD_END = _code("it is truncated, or its symbols and bytes end apart")
BAD_LOW = _code("a band's least sample is missing or invalid")
BAD_RANGE = _code("a band's range is missing or invalid")

BAD_FAMILY = _code("the family of networks is missing or invalid")
BAD_UPDATE_SHARE = _code("the update share is missing or invalid")
BAD_LATER = _code("the count of later neighbours is missing or invalid")
BAD_EARLIER = _code("the count of earlier neighbours is missing or invalid")
BAD_WEIGHT = _code("a weight is missing or invalid")
BAD_STATE = _code("a state is missing or invalid")
PARTIAL_WORD = _code("it is truncated, or ends within a word")
TOO_FEW_WORDS = _code("it is truncated, or its bytes end before its symbols")
BAD_LAST_WORD = _code("it is truncated, or its symbols and bytes do not end together")

BAD_STEP = _code("the step between values is missing or invalid")
BAD_LEAD = _code("the start of the values is missing or invalid")
BAD_GAPS = _code("the count of gaps is missing or invalid")
LIST_TOO_LONG = _code("a list of values runs past its range")
BAD_INDEX = _code("a sample is past the list of values")

BAD_SHIFT = _code("a shift is missing or invalid")
BAD_HOLE = _code("a band's hole is missing or invalid")


def check(code: int) -> None:
    """Raise `FormatError` for any code but `VALID`."""
    if code:
        raise FormatError(f"the payload is damaged: {MESSAGES[code - 1]}")


@kernel(inner=True)
def read_field(data: Array, at: int, low: int, high: int, error: int) -> tuple[int, int]:
    """Return the number at `at` and the position after it, or `low` and minus `error`.

    A negative position is passed on, so a caller may read several fields and then check only the
    last position, which names the first error.
    """
    if at < 0:
        return low, at
    value, end = read_number(data, at, low, high)
    return value, end if end >= 0 else -error


@kernel(inline=True)
def read_signed_field(data: Array, at: int, limit: int, error: int) -> tuple[int, int]:
    """Do as `read_field` for a zigzag-coded number from -`limit` to `limit`."""
    folded, at = read_field(data, at, 0, 2 * limit, error)
    return (folded >> 1) ^ -(folded & 1), at
