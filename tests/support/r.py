"""Whether R is here, and which guest processes are."""

import subprocess
from contextlib import suppress

import psutil
import pytest

from estimators import InputError
from pipeline.plugins.r.finding import rscript


def _has_r():
    with suppress(InputError):
        check = [rscript(), "-e", "stopifnot(nzchar(system.file(package = 'survival')))"]
        return subprocess.run(check, capture_output=True).returncode == 0
    return False


needs_r = pytest.mark.skipif(
    not _has_r(), reason="R with survival is absent. On Debian: apt-get install r-cran-survival"
)


def guests(folder):
    """The R processes, timed guests and wardens whose scratch folders are under this one."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if any(
                word.startswith(str(folder)) and "censim-" in word for word in process.cmdline()
            ):
                found.append(process)
    return found
