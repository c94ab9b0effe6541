"""Vector-quantization image coding. `__init__.pyi` lists the public names.

Each name is imported on first use, so a program loads only what it needs. The modules at this level
are helpers for all folders, and import none of them. `docs/architecture.md` has the layers.
"""

import lazy_loader

from .version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
