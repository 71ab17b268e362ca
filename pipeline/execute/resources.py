"""The settings of a process that a run depends on: memory, threads and open files."""

import ctypes
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import Lock
from typing import Any

import pyarrow as pa
import threadpoolctl

_FILES_PER_WORKER, _OTHER_FILES = 16, 128  # a local worker takes about 12 of the client's
_PROFILE_INTERVAL = 50  # ms


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning every large temporary to the kernel, as Dask's nanny asks it to.

    The page faults would cost as much as the arithmetic.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**25)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def release_arrow_memory() -> None:
    """Or its peak adds to a simulation's. What it frees on the shared heap, NumPy reuses."""
    if (pool := pa.default_memory_pool()).backend_name != "system":
        pool.release_unused()


@cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


class _OneBlasThread:
    """More threads would only fight the other workers, and would change bits.

    The limit is the whole process's, so it holds until the last of its tasks has ended.
    """

    def __init__(self) -> None:
        self._lock, self._tasks = Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._tasks:
                self._limit = _thread_pools().limit(limits=1)
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


_pace = Lock()


@contextmanager
def shared_profiler(worker: Any) -> Iterator[None]:
    """Dask samples every busy thread's stack each 10 ms, which with 64 takes most of a core.

    So each task lengthens that interval while it runs.
    """

    def lengthen(milliseconds: int) -> None:
        if timer := worker.periodic_callbacks.get("profile"):
            with _pace:
                timer.callback_time += milliseconds

    lengthen(_PROFILE_INTERVAL)
    try:
        yield
    finally:
        lengthen(-_PROFILE_INTERVAL)


def allow_files_for(workers: int) -> None:
    """macOS allows 256 open files until it is asked for more."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        needed = _OTHER_FILES + _FILES_PER_WORKER * workers
        if 0 <= soft < needed:
            with suppress(ValueError, OSError):
                raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
                resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
