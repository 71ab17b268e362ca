"""Adjust the process settings that a run depends on: memory, threads, generators and files."""

import ctypes
import platform
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

import pyarrow as pa
import threadpoolctl

from estimators.basics.threads import WhileAnyThread

_FILES_PER_WORKER = 16  # The client holds about 12 files open for each local worker.
_OTHER_FILES = 128


def keep_freed_memory() -> None:
    """Stop glibc from returning every large temporary to the kernel.

    Without this, the page faults make the study `grouped_limited` at least a third slower. The
    setting outlives a run, so it is made only in the workers that censim starts itself.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # These are M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
        ctypes.CDLL(None).mallopt(trim_threshold, 2**25)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def release_arrow_memory() -> None:
    """Release Arrow's unused memory, so that its peak does not add to the next simulation's.

    This is not needed when Arrow uses the system heap, since NumPy reuses what is freed there.
    """
    if (pool := pa.default_memory_pool()).backend_name != "system":
        pool.release_unused()


def _release_openblas_control() -> None:
    """Let any thread set the limit. threadpoolctl ignores all but the first that has set one."""
    threadpoolctl.OpenBLASController.clear_controlling_thread(force=True)


@contextmanager
def _blas_limited() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread.

    More threads would compete with the other workers, and would change the last bits of results.
    """
    _release_openblas_control()
    limit = threadpoolctl.get_cached_controller().limit(limits=1)
    try:
        yield
    finally:
        _release_openblas_control()
        limit.restore_original_limits()
        _release_openblas_control()


one_blas_thread = WhileAnyThread(_blas_limited)


@cache
def give_dask_its_own_generator() -> None:
    """Keep Dask's threads from drawing on Python's global generator, which a replicate may need.

    Dask samples a list to estimate its size, and waits at random before it tries a call again.
    """
    for name in ("dask.sizeof", "distributed.comm.core", "distributed.utils_comm"):
        if getattr(module := import_module(name), "random", None) is random:
            vars(module)["random"] = random.Random()


def allow_files_for(workers: int) -> None:
    """Raise the limit on open files to suit this many local workers. On macOS it starts at 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        needed = _OTHER_FILES + _FILES_PER_WORKER * workers
        if 0 <= soft < needed:
            with suppress(ValueError, OSError):
                raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
                resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
