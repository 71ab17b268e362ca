"""Start the process from which local workers are forked.

It imports the heavy libraries once, and can do so while the client is still importing its own.
So this module imports none of them.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from threading import current_thread, main_thread
from typing import Any

START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"

_LONGEST_SOCKET_FOLDER = 60  # the server's socket lives there, and its path is limited to 107 bytes
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def start_fork_server() -> None:
    if START_METHOD != "forkserver":
        return
    from multiprocessing import forkserver, resource_tracker

    multiprocessing.set_forkserver_preload(["pipeline.execute.preload"])
    resource_tracker.ensure_running()
    # Workers inherit the mask, so Ctrl-C reaches the client alone, which then shuts them down.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    usual = tempfile.gettempdir()
    tempfile.tempdir = usual if len(os.fsencode(usual)) <= _LONGEST_SOCKET_FOLDER else "/tmp"
    try:
        with worker_environment():
            forkserver.ensure_running()
    finally:
        tempfile.tempdir = usual
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def worker_environment() -> Iterator[None]:
    """Meanwhile a new process gets a worker's settings, and does not rerun the user's script."""
    environment, main = dict(os.environ), vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: main.pop(name) for name in ("__file__", "__spec__") if name in main
    }
    main["__spec__"] = None
    os.environ.update(_ENVIRONMENT)
    try:
        yield
    finally:
        main.update(hidden)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until the end: a half-started cluster cannot be closed."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    handlers = {x: signal.signal(x, lambda number, _: held.append(number)) for x in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
