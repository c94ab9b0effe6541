"""Vector-quantization image coding. `__init__.pyi` lists the public names.

Each is imported on first use, so that a program pays only for what it does.
"""

from typing import Any

import lazy_loader

from .models import bases
from .version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _shipped_base(codec: str, model_id: str) -> Any:
    from .plugin.registry import shipped_base

    return shipped_base(codec, model_id)


bases.find = _shipped_base
