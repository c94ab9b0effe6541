"""The core's thread helpers, for plugins. Kernels release the GIL, so they run in parallel."""

from ..threads import map_threads, thread_count

__all__ = ["map_threads", "thread_count"]
