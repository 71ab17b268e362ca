"""This module lists the bug fixes that changed numerical results, and the results each affects.

An estimator's revision in a scenario is the list of the corrections that affect it there. The
revision is part of the identity of its results, so results from before and after a correction are
never pooled. Stored runs depend on `CORRECTIONS`: append to it, and never change which results an
entry affects.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

OWN = "(own)"  # stands for any user-defined method, family, scheme or target

_OPTIMISING_METHODS = {"mle", "mps", "min_chisq", "mle_oracle", "ellipse", "likelihood_ratio"}
_DISTANCE_METHODS = {"least_squares", "weighted_least_squares", "cvm", "anderson_darling"}
_LIGHT_TAILED = {"normal", "sev", "lognormal", "weibull", "exponential", "gamma", "gompertz"}
_LIGHT_TAILED |= {"gen_exponential", "logistic", "lev", "weibull3", "exp_weibull"}
_ONE_PEAK = _LIGHT_TAILED - {"logistic", "lev", "weibull3", "exp_weibull"}
_ONE_PEAK_UNLESS_TRUNCATED = {"logistic", "lev", "loglogistic", "frechet"}
_TRUNCATING_SCHEMES = {"losses", "delayed_entry", "per_unit", OWN}
_RIGHT_CENSORING_SCHEMES = {"complete", "type1", "type2", "random_uniform", "random_exponential"}


class Use(NamedTuple):
    """One use of a method in a scenario, directly or from inside a user-defined estimator."""

    method: str
    family: str
    is_true_family: bool  # whether the assumed `family` is the one that generates the data
    scheme: str
    has_covariates: bool
    options: Mapping[str, Any]
    targets: tuple[str, ...]
    scheme_factors: tuple[str, ...]  # those that the study sets


class Correction(NamedTuple):
    """A bug fix: `why` describes the bug, and `touches` tells whether it affected a use."""

    why: str
    touches: Callable[[Use], bool]


def _could_miss_a_peak(use: Use) -> bool:
    """Tell whether the objective can have several local optima or a plateau."""
    if use.method in _DISTANCE_METHODS and not use.is_true_family:
        return True
    if use.method not in _OPTIMISING_METHODS | _DISTANCE_METHODS or use.family in _ONE_PEAK:
        return False
    if use.family in _ONE_PEAK_UNLESS_TRUNCATED:
        return use.scheme in _TRUNCATING_SCHEMES or use.method in _DISTANCE_METHODS
    return (use.family, use.scheme) != ("pareto", "grouped")


def _could_meet_infinity(use: Use) -> bool:
    """Tell whether a heavy-tailed fit can give a target an infinite estimate."""
    has_moments = any(each.startswith(("mean", "sd", "tvar")) for each in use.targets)
    has_interval = use.options.get("interval") == "bootstrap" or use.method == OWN
    return use.family not in _LIGHT_TAILED and (
        OWN in use.targets or (has_moments and has_interval)
    )


def _could_stop_short_of_infinity(use: Use) -> bool:
    """Tell whether a regression could take a group without failures for a maximum.

    Only the exact derivatives of a right-censored sample with an exponential tail were safe.
    """
    if not use.has_covariates or use.method not in _OPTIMISING_METHODS:
        return False
    has_exact_derivatives = use.scheme in _RIGHT_CENSORING_SCHEMES and not use.options.get("fixed")
    return not (has_exact_derivatives and use.family in {"weibull", "exponential", "sev"})


def _fixes_weibull_rate(use: Use) -> bool:
    """Tell whether the Weibull rate is both a fixed parameter and a target."""
    fixed = map(str.casefold, use.options.get("fixed") or ()) if use.method != OWN else ()
    return use.family == "weibull" and "rate" in use.targets and "rate" in fixed


def _integrates_own_family(use: Use) -> bool:
    """Tell whether a target may be a moment of a user's family."""
    return use.family == OWN and any(
        each.startswith(("mean", "sd", "rmst", "tvar", OWN)) for each in use.targets
    )


CORRECTIONS = (
    Correction(
        "a fit could stop on a plateau or at the lower of two peaks, or wrongly find no estimate",
        _could_miss_a_peak,
    ),
    Correction(
        "bayes lost samples with few failures, and accepted improper posteriors",
        lambda use: use.method == "bayes",
    ),
    Correction(
        "an infinite estimate lost its interval, and a target built on one counted as finite",
        _could_meet_infinity,
    ),
    Correction(
        "a scheme that sorted its units could part them from their covariates",
        lambda use: use.scheme == OWN and use.has_covariates,
    ),
    Correction("a fixed rate could miss its own true value by rounding", _fixes_weibull_rate),
    Correction(
        "a group without failures could be given a finite coefficient",
        _could_stop_short_of_infinity,
    ),
    Correction(
        "a mean of a user's mixture or piecewise family was too rough", _integrates_own_family
    ),
    Correction(
        "a user's family with a fixed time in its formulas could be fitted in the wrong unit",
        lambda use: use.family == OWN,
    ),
    Correction(
        "per_unit let the interval between two visits reach below the floor",
        lambda use: use.scheme == "per_unit" and {"floors", "visits"} <= {*use.scheme_factors},
    ),
)
