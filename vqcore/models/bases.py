"""Where a model finds its base, which is one that its codec ships.

Only the registry knows the codecs, and it is a layer above. So the package hands the search in.
"""

from collections.abc import Callable
from typing import Any

find: Callable[[str, str], Any]
"""Takes a codec's name and a model's id, and returns that `Model` or raises a `VQError`."""
