"""Monte Carlo comparison of estimators for censored, truncated and grouped data.

This package gathers the public names of `estimators` and `pipeline`, and imports each on first use.
Each has its own help, as in ``help(censim.fit)``.

    To run a study        run_study, open_run, import_replicates, Run
    To describe data      observations, RightCensored, Grouped
    To fit data           fit, Fit, confidence_set, ConfidenceSet
    To add an estimator   estimator, Estimate, Curve, Failure
    To add a family       family, Family, Standard
    To add a target       target
    To add a design       scheme, Scheme, mechanism, Mechanism
    Errors                InputError, IncompleteRun

Examples
--------
>>> import censim
>>> data = censim.observations([3, 5, 8, 12, 20], event=[1, 1, 0, 1, 0])
>>> print(round(censim.fit(data, "weibull")["shape"], 3))
1.25
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators import (
        ConfidenceSet,
        Curve,
        Estimate,
        Failure,
        Family,
        Fit,
        Grouped,
        InputError,
        Mechanism,
        RightCensored,
        Standard,
        confidence_set,
        estimator,
        family,
        fit,
        mechanism,
        observations,
        target,
    )
    from pipeline import (
        IncompleteRun,
        Run,
        Scheme,
        __version__,
        import_replicates,
        open_run,
        run_study,
        scheme,
    )

__all__ = [
    "ConfidenceSet",
    "Curve",
    "Estimate",
    "Failure",
    "Family",
    "Fit",
    "Grouped",
    "IncompleteRun",
    "InputError",
    "Mechanism",
    "RightCensored",
    "Run",
    "Scheme",
    "Standard",
    "__version__",
    "confidence_set",
    "estimator",
    "family",
    "fit",
    "import_replicates",
    "mechanism",
    "observations",
    "open_run",
    "run_study",
    "scheme",
    "target",
]


def _check_packages() -> None:
    """Raise ImportError if a file of the user's hides `estimators` or `pipeline`."""
    for name in ("estimators", "pipeline"):
        origin = getattr(find_spec(name), "origin", None)
        if origin and Path(origin).resolve().parents[1] != Path(__file__).resolve().parents[1]:
            raise ImportError(
                f"{origin} hides censim's own package '{name}'. Rename that file, or move it"
            )


_check_packages()


if not TYPE_CHECKING:  # With this in sight, a type checker would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'censim' has no attribute {name!r}")
        pipeline = import_module("pipeline")
        package = pipeline if name in pipeline.__all__ else import_module("estimators")
        return getattr(package, name)


def __dir__() -> list[str]:
    return list(__all__)
