"""The core's threads, for plugins. Kernels release the GIL, so they run side by side."""

from ..threads import map_threads, thread_count

__all__ = ["map_threads", "thread_count"]
