"""Set up what local workers inherit: their imports, their environment, and ignoring Ctrl-C.

On Linux the workers are forked from a server, which imports the heavy libraries once for all. It
can do so while the client is importing its own, so this module imports none of them.
"""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

from pipeline.plugins.local import is_own_file

START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
PRELOAD = "pipeline.execute.preload"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# The fork server's socket is in the temporary folder, and a socket's path is limited to 107 bytes.
_LONGEST_SOCKET_FOLDER = 60
_ONE_HEAP = {"ARROW_DEFAULT_MEMORY_POOL": "system"}  # Arrow then reuses what NumPy has freed.


def start_helpers() -> None:
    """Start the helper processes of `multiprocessing`: the resource tracker and any fork server."""
    if sys.platform == "win32":
        return
    from multiprocessing import forkserver, resource_tracker

    usual = tempfile.gettempdir()
    tempfile.tempdir = usual if len(os.fsencode(usual)) <= _LONGEST_SOCKET_FOLDER else "/tmp"
    try:
        with worker_environment():
            resource_tracker.ensure_running()  # This comes first, since it unblocks Ctrl-C.
            if START_METHOD == "forkserver":
                multiprocessing.set_forkserver_preload([PRELOAD])
                with children_ignore_interrupts():
                    forkserver.ensure_running()
    finally:
        tempfile.tempdir = usual


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Keep the garbage collector away from the objects that are made inside this block.

    Imported libraries never become garbage, yet the collector would search them again and again,
    and once more at exit. A short study such as `hazard_ratio` would take a quarter longer.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def children_ignore_interrupts() -> Iterator[None]:
    """Make the processes that start inside this block ignore Ctrl-C.

    The interrupt then reaches only the client, which shuts the workers down.
    """
    if sys.platform == "win32":
        ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
        ignore(None, True)
        try:
            yield
        finally:
            ignore(None, False)
    else:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def worker_environment() -> Iterator[dict[str, str]]:
    """Make new processes import from the same paths as this one, without rerunning its script.

    Yield the environment variables that a worker should have once it has started.
    """
    environment, path = dict(os.environ), sys.path
    # `multiprocessing` reruns the main module in a new process if it has a file or a spec.
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: main.pop(name) for name in ("__file__", "__spec__") if name in main
    }
    main["__spec__"] = None
    entries = (str(Path(entry).absolute()) if Path(entry).is_dir() else entry for entry in path)
    # Folders that would shadow a loaded module go last.
    sys.path = sorted(entries, key=_hides_a_module)
    # Without a safe path, Python would look in the working folder first.
    imports = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    try:
        with variables(_ONE_HEAP | environment | ONE_THREAD | imports):
            yield dict.fromkeys(imports, "") | environment | ONE_THREAD
    finally:
        sys.path = path
        main.update(hidden)


@contextmanager
def variables(values: dict[str, str]) -> Iterator[None]:
    """Set environment variables, and restore the whole environment afterwards."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _hides_a_module(entry: str) -> bool:
    """Tell whether a folder of the user's has a module named like one loaded from elsewhere."""
    if not is_own_file(str(Path(entry, "any.py"))):
        return False
    for own in (*Path(entry).glob("*.py"), *Path(entry).glob("*/__init__.py")):
        name = own.parent.name if own.stem == "__init__" and own.parent != Path(entry) else own.stem
        loaded = getattr(sys.modules.get(name), "__file__", None)
        if loaded and name != "__main__" and Path(loaded).resolve() != own.resolve():
            return True
    return False


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C and SIGTERM until the block ends: a half-started cluster cannot be closed."""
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
