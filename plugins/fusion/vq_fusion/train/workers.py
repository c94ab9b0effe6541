"""Provides the workers for training: the user's executor, or else a thread pool."""

import contextlib
import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

import vqcore
from vqcore.toolkit import thread_count


@contextlib.contextmanager
def with_workers(training: vqcore.Training) -> Iterator[vqcore.Training]:
    """Yield a `Training` that is sure to have an executor, with BLAS limited to one thread."""
    with contextlib.ExitStack() as stack:
        # The workers already fill the cores, and sums must not depend on BLAS's thread count.
        stack.enter_context(threadpool_limits(1))
        if training.executor is None:
            threads = stack.enter_context(ThreadPoolExecutor(thread_count(None)))
            training = dataclasses.replace(training, executor=threads)
        yield training
