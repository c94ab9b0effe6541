"""Declares and validates a named, typed value with limits. Every option and argument uses this."""

import math
import numbers
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from .errors import OptionError

KINDS: dict[type, tuple[Any, str]] = {
    bool: (bool, "True or False"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "a string"),
}


class Field(NamedTuple):
    """One option or argument: its type, its default and the values that it may take."""

    name: str
    kind: type
    default: Any
    help: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[Any, ...] = ()

    @property
    def allowed(self) -> str:
        """The values that the option takes, in words."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        kind = KINDS[self.kind][1]
        if self.low is not None and self.high is not None:
            return f"{kind} from {self.low:.10g} to {self.high:.10g}"
        if self.low is not None:
            return f"{kind} of at least {self.low:.10g}"
        return kind if self.high is None else f"{kind} of at most {self.high:.10g}"

    def check(self, value: Any) -> Any:
        """Return `value` as the declared type, or raise an `OptionError`."""
        if value is None:
            return self.default
        if not self._accepts(value):
            raise OptionError(f"{self.name} must be {self.allowed}, not {value!r}")
        return self.kind(value)

    def _accepts(self, value: Any) -> bool:
        if not isinstance(value, KINDS[self.kind][0]):
            return self.kind is bool and _is_numpy_bool(value)
        if self.kind is not bool and isinstance(value, bool):
            return False
        if self.choices:
            return value in self.choices
        if self.kind is float and not -math.inf < value < math.inf:
            return False
        above = self.low is None or value >= self.low
        return above and (self.high is None or value <= self.high)


def _is_numpy_bool(value: Any) -> bool:
    """Detect a numpy bool without importing numpy, which reading a file's header does not need."""
    return "numpy" in sys.modules and isinstance(value, sys.modules["numpy"].bool_)


def suggest(name: str, known: Sequence[str]) -> str:
    """End a sentence about an unknown name with the likeliest spelling and all known names."""
    import difflib  # Only errors need it.

    close = difflib.get_close_matches(str(name), known, n=1)
    guess = f"; did you mean {close[0]!r}?" if close else "."
    return f"{guess} Available: {', '.join(sorted(known)) or 'none'}"
