"""Shows images on the desktop: `vqi view` in a browser, and `vqi thumbnail` in file managers.

It imports only public names of vqcore. Flask and waitress are imported when `vqi view` runs.
"""

from typing import Any

import vqcore


@vqcore.hookimpl
def vqcore_commands() -> list[Any]:
    from .command import thumbnail, view

    return [thumbnail, view]
