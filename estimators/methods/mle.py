"""Maximum likelihood, for any family and any censored, truncated or grouped data.

An exact value contributes its density, and a censored one the probability of its interval. Each is
divided by the probability of its truncation window. This file declares the estimator, and
`estimators/fitting/routes.py` chooses how to find the maximum.

Source: Lawless (2003), Statistical Models and Methods for Lifetime Data.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate
from estimators.families import Distribution, Family, LocationScale
from estimators.families.regression import Regression, without_covariates
from estimators.families.regularity import check_kinks
from estimators.fitting.options import AtLimit, SearchOptions, Start
from estimators.fitting.routes import is_kinked, maximum
from estimators.samples.batches import Samples, truncated_if
from estimators.samples.kinds import Kind


def _check_family(family: Family, options: Mapping[str, Any], kinds: tuple[Kind, ...]) -> None:
    """Refuse a family whose kinks the search cannot handle. Grouped data are not affected."""
    if "grouped" not in kinds:
        fixed = options.get("fixed") or {}
        check_kinks(without_covariates(family), fixed, isinstance(family, Regression))


@estimator(
    batched=True,
    data="any",
    covariates=True,
    can=("standard_errors", "profile", "equivariant", "fixed", "start"),
    check=_check_family,
)
def mle(
    samples: Samples,
    family: Family,
    truth: Distribution | None = None,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Maximum likelihood, with standard errors from the observed information."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    found = maximum(truncated_if(as_truncated, samples), family, search)
    # At a kink or an edge of the density, the curvature does not measure the information.
    is_irregular = isinstance(family, LocationScale) and not family.standard.is_smooth
    if is_irregular or is_kinked(samples, family, search):
        return replace(found, root=None, peaks=())
    return found
