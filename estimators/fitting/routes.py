"""Choose how to compute the maximum-likelihood estimates of a batch.

The general likelihood takes any data, any family and any covariates. `FAST_PATHS` lists the special
cases that have a quicker form of the same likelihood, and a test checks each against the general
one. The speed-ups quoted there are relative to the general likelihood, for a batch of Weibull
samples.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from estimators.contract.results import Estimate
from estimators.families import Family, LocationScale
from estimators.families.regression import Regression, without_covariates
from estimators.families.regularity import check_kinks, has_kinked_likelihood
from estimators.fitting.censored_mle import censored_maximum
from estimators.fitting.grouped import GroupedData
from estimators.fitting.individual import IndividualData
from estimators.fitting.linear import linear_maximum, standard_of
from estimators.fitting.options import USUAL_SEARCH, SearchOptions
from estimators.fitting.regressed import regression_maximum
from estimators.samples.batches import Grouped, RightCensored, Samples


class FastPath(NamedTuple):
    """A special case of the likelihood: a test of whether it applies, and its maximiser.

    Both functions take the samples, the family and the search options.
    """

    applies: Callable[[Samples, Family, SearchOptions], bool]
    maximum: Callable[[Any, Any, SearchOptions], Estimate]


def _is_censored_location_scale(samples: Samples, family: Family, search: SearchOptions) -> bool:
    is_concave = isinstance(family, LocationScale) and family.standard.is_log_concave
    return is_concave and _is_simple_right_censored(samples, family, search)


def _is_linear_model(samples: Samples, family: Family, search: SearchOptions) -> bool:
    is_concave = isinstance(family, Regression) and standard_of(family) is not None
    return is_concave and _is_simple_right_censored(samples, family, search)


def _is_simple_right_censored(samples: Samples, family: Family, search: SearchOptions) -> bool:
    """Tell whether the data are right-censored, with no fixed parameter and no kinks."""
    is_right_censored = isinstance(samples, RightCensored)
    return is_right_censored and not search.fixed and not is_kinked(samples, family, search)


def _is_grouped(samples: Samples, family: Family, search: SearchOptions) -> bool:
    return isinstance(samples, Grouped)


def _grouped_maximum(samples: Grouped, family: Family, search: SearchOptions) -> Estimate:
    return GroupedData.of(samples, family, search).maximum()


FAST_PATHS = (
    FastPath(_is_censored_location_scale, censored_maximum),  # It is 17 times as fast.
    FastPath(_is_linear_model, linear_maximum),  # It is 9 times as fast.
    FastPath(_is_grouped, _grouped_maximum),  # It is 80 times as fast, with 20 classes.
)


def maximum(samples: Samples, family: Family, search: SearchOptions = USUAL_SEARCH) -> Estimate:
    """Return the maximum-likelihood estimates, by the first fast path that applies, if any does.

    The result is cached on the batch, so that all its estimators share one fit.
    """
    paths = (path.maximum for path in FAST_PATHS if path.applies(samples, family, search))
    maximise = next(paths, general_maximum)
    return samples.shared(("mle", family, search), lambda: maximise(samples, family, search))


def general_maximum(samples: Samples, family: Family, search: SearchOptions) -> Estimate:
    """Maximise the general likelihood: by Newton's method, or by a simplex where it has kinks."""
    if is_kinked(samples, family, search):
        check_kinks(without_covariates(family), search.fixed, isinstance(family, Regression))
        return IndividualData(samples, family, search, use_differences=True).kinked_maximum()
    if isinstance(family, Regression):
        return regression_maximum(samples, family, search)
    return IndividualData(samples, family, search).maximum(may_be_unbounded=True)


def is_kinked(samples: Samples, family: Family, search: SearchOptions) -> bool:
    """Tell whether the likelihood has kinks: the density has some, and a value is exact."""
    if not has_kinked_likelihood(without_covariates(family), search.fixed):
        return False
    seen = samples.compact()
    return bool((seen.lower == seen.upper).any())
