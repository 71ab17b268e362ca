"""The settings of a process that a run depends on: memory, threads and open files."""

import ctypes
import platform
import sys
from contextlib import suppress
from functools import lru_cache
from threading import Lock
from typing import Any

import pyarrow as pa
import threadpoolctl

_FILES_PER_WORKER, _OTHER_FILES = 16, 128  # a local worker takes about 12 of the client's


def keep_freed_memory() -> None:
    """Stop glibc from returning every large temporary to the kernel.

    Without this, the page faults make `grouped_limited` take at least a third longer. The setting
    outlives a run, so it is made only in the workers that censim starts itself.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**25)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def release_arrow_memory() -> None:
    """Or its peak adds to a simulation's. What it frees on the shared heap, NumPy reuses."""
    if (pool := pa.default_memory_pool()).backend_name != "system":
        pool.release_unused()


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> threadpoolctl.ThreadpoolController:
    """Find the libraries that start threads. That is slow, so it is redone only after an import."""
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
                self._limit = _thread_pools(len(sys.modules)).limit(limits=1)
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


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
