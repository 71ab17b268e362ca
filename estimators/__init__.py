"""Estimators and confidence sets for censored, truncated and grouped data, on arrays."""

from importlib import import_module

from estimators.answers import ConfidenceSet, Fit
from estimators.api import confidence_set, fit
from estimators.basics.errors import InputError
from estimators.contract.curve import Curve
from estimators.contract.mechanism import Mechanism, mechanism
from estimators.contract.method import estimator
from estimators.contract.results import Estimate, Failure
from estimators.families import Family, Standard, family, target
from estimators.samples.batches import Grouped, RightCensored
from estimators.samples.given import observations

__all__ = [
    "ConfidenceSet",
    "Curve",
    "Estimate",
    "Failure",
    "Family",
    "Fit",
    "Grouped",
    "InputError",
    "Mechanism",
    "RightCensored",
    "Standard",
    "confidence_set",
    "estimator",
    "family",
    "fit",
    "mechanism",
    "observations",
    "target",
]

# Importing a module registers the built-in methods that it defines. List a new one here.
for _module in (
    "methods.mle",
    "methods.spacings",
    "methods.cox",
    "methods.logrank",
    "methods.nonparametric",
    "methods.ros",
    "methods.distances",
    "methods.oracle",
    "methods.graphical",
    "methods.bayes.lindley",
    "methods.bayes.posterior_mean",
    "methods.bayes.general",
    "methods.matching",
    "intervals.regions.kolmogorov",
    "intervals.regions.ellipse",
    "intervals.regions.likelihood_ratio",
):
    import_module(f"estimators.{_module}")
