"""Import the heavy libraries and prepare each local worker as it starts.

Where there is a fork server, it imports this module once for all the workers.
"""

import os
import signal
from contextlib import suppress

from pipeline.execute.launch import lasting_imports

with lasting_imports():
    import distributed  # noqa: F401
    import pandas  # noqa: F401 - Dask and Arrow both import it on first use

    from pipeline.execute import pool, tasks  # noqa: F401
    from pipeline.execute.resources import keep_freed_memory


def dask_setup(worker: object) -> None:
    """Prepare a worker that censim has started itself. Dask calls this by its name."""
    # Workers must ignore Ctrl-C. On Windows, one that replaces a dead worker does not inherit that.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()
    with suppress(OSError):
        os.dup2(2, 1)  # What compiled code prints then stays out of the results on standard output.
