"""Run simulation studies on Dask, and open their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.version import __version__

if TYPE_CHECKING:
    from pipeline.api import run_study
    from pipeline.importing.run import import_replicates
    from pipeline.model.errors import IncompleteRun
    from pipeline.results.run import Run, open_run
    from pipeline.simulate.schemes import Scheme, scheme

__all__ = [
    "IncompleteRun",
    "Run",
    "Scheme",
    "__version__",
    "import_replicates",
    "open_run",
    "run_study",
    "scheme",
]

# Imported on first use, so that `censim --help` loads neither NumPy nor Dask.
_HOMES = {
    "run_study": "api",
    "import_replicates": "importing.run",
    "IncompleteRun": "model.errors",
    "Run": "results.run",
    "open_run": "results.run",
    "Scheme": "simulate.schemes",
    "scheme": "simulate.schemes",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)
