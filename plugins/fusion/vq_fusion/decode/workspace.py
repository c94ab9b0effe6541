"""The working memory of a thread that decodes."""

from ..records import Pool
from .planes import Box, Planes
from .state import STATE
from .window import WORK


class Workspace:
    """A tile's state and the post-filter's, each an array of one record."""

    def __init__(self) -> None:
        self.state, self.work = STATE.new(), WORK.new()
        self._views = [self.state[name][0] for name in ("pixels", "cells", "offsets")]

    def planes(self, box: Box) -> Planes:
        """Return a view of the tile in `state`, which covers `box` of the picture."""
        return Planes(box, *self._views)


WORKSPACES = Pool(Workspace)
