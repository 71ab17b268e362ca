"""What each local worker does as it starts. A fork server imports this once for them all."""

import signal

import distributed  # noqa: F401
import pandas  # noqa: F401 - Dask and Arrow both import it on first use

from pipeline.execute import pool, tasks  # noqa: F401
from pipeline.execute.resources import keep_freed_memory


def dask_setup(worker: object) -> None:
    """Prepare a worker that censim has started itself. Dask calls this by its name."""
    # On Windows, a worker that replaces a dead one has not inherited its deafness to Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()
