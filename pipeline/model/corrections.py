"""The corrections that have changed some results, and which results each of them touches.

An estimator's revision, in a scenario, is the list of the corrections that touch it there. That is
part of its identity, so results from before and after a correction are never pooled. Stored runs
depend on this list: add to its end, and never change what an entry touches.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

OWN = "(own)"  # stands for the name of any family of the user's

_SEARCHED = {"mle", "mps", "min_chisq", "mle_oracle", "ellipse", "likelihood_ratio"}
_DISTANCES = {"least_squares", "weighted_least_squares", "cvm", "anderson_darling"}
_LIGHT_TAILED = {"normal", "sev", "lognormal", "weibull", "exponential", "gamma", "gompertz"}
_LIGHT_TAILED |= {"gen_exponential", "logistic", "lev", "weibull3", "exp_weibull"}
_ONE_PEAK = _LIGHT_TAILED - {"logistic", "lev", "weibull3", "exp_weibull"}
_ONE_PEAK_UNLESS_TRUNCATED = {"logistic", "lev", "loglogistic", "frechet"}
_TRUNCATING = {"losses", "delayed_entry", "per_unit", OWN}


class Use(NamedTuple):
    """One method as a scenario uses it, by itself or inside an estimator of the user's."""

    method: str
    family: str
    is_true_family: bool
    scheme: str
    has_covariates: bool
    options: Mapping[str, Any]
    targets: tuple[str, ...]


class Correction(NamedTuple):
    why: str
    touches: Callable[[Use], bool]


def _could_miss_a_peak(use: Use) -> bool:
    if use.method in _DISTANCES and not use.is_true_family:
        return True
    if use.method not in _SEARCHED | _DISTANCES or use.family in _ONE_PEAK:
        return False
    if use.family in _ONE_PEAK_UNLESS_TRUNCATED:
        return use.scheme in _TRUNCATING or use.method in _DISTANCES
    return (use.family, use.scheme) != ("pareto", "grouped")


def _could_meet_infinity(use: Use) -> bool:
    has_moments = any(each.startswith(("mean", "sd", "tvar")) for each in use.targets)
    has_limits = use.options.get("interval") == "bootstrap" or use.method == OWN
    return use.family not in _LIGHT_TAILED and (OWN in use.targets or (has_moments and has_limits))


def _holds_a_weibull_rate(use: Use) -> bool:
    held = map(str.casefold, use.options.get("fixed") or ()) if use.method != OWN else ()
    return use.family == "weibull" and "rate" in use.targets and "rate" in held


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
    Correction("a fixed rate could miss its own true value by rounding", _holds_a_weibull_rate),
)
