"""Run simulation studies on Dask, and open their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.version import __version__

if TYPE_CHECKING:
    from estimators.designs.scheme import Scheme, scheme
    from pipeline.api import run_study
    from pipeline.importing.run import import_replicates
    from pipeline.model.errors import IncompleteRun
    from pipeline.results.run import Run, open_run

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

# The module of each name. It is imported on first use, so that `censim --help` loads neither NumPy
# nor Dask.
_MODULES = {
    "run_study": "pipeline.api",
    "import_replicates": "pipeline.importing.run",
    "IncompleteRun": "pipeline.model.errors",
    "Run": "pipeline.results.run",
    "open_run": "pipeline.results.run",
    "Scheme": "estimators.designs.scheme",
    "scheme": "estimators.designs.scheme",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)
