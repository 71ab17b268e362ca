"""Estimators and confidence sets for censored, truncated and grouped data, on arrays."""

from importlib import import_module

from estimators.api import ConfidenceSet, Fit, confidence_set, fit
from estimators.data import observations
from estimators.errors import InputError
from estimators.families import Family, Standard, family
from estimators.methods import estimator
from estimators.results import Estimate, Failure
from estimators.samples import Grouped, RightCensored

__all__ = [
    "ConfidenceSet",
    "Estimate",
    "Failure",
    "Family",
    "Fit",
    "Grouped",
    "InputError",
    "RightCensored",
    "Standard",
    "confidence_set",
    "estimator",
    "family",
    "fit",
    "observations",
]

# Importing a module registers its methods.
for _module in (
    "likelihood.mle",
    "likelihood.oracle",
    "graphical",
    "bayes.lindley",
    "bayes.posterior",
    "grouped.matching",
    "regions.kolmogorov",
    "regions.ellipse",
    "regions.likelihood_ratio",
):
    import_module(f"estimators.{_module}")
