"""Rounds sizes up to whole cells, regions and tiles."""


def ceil_div(dividend: int, divisor: int) -> int:
    """Divide, and round the quotient up."""
    return -(-dividend // divisor)


def round_up(value: int, multiple: int) -> int:
    """Round a value up to a multiple."""
    return value + -value % multiple
