"""Read and evaluate the priors of the Bayes estimators.

The priors are independent. Each is a gamma, normal or uniform density on one parameter, in any of
that parameter's forms, such as the Weibull's scale or its rate.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import xlogy

from estimators.basics.arrays import Array, Real, row_dot, row_sum
from estimators.basics.errors import InputError, choose
from estimators.basics.options import Positive
from estimators.families import Distribution, Family
from estimators.families.ranges import POSITIVE, Range
from estimators.samples.batches import RightCensored

# The option `priors`, such as {"shape": {"gamma": (2, 1)}}.
Priors = Mapping[str, Mapping[str, tuple[float, float]]] | None
# The short form that `lindley` and `posterior_mean` take: a gamma's (shape, rate), or a gamma of
# shape 1 whose mean is a rough estimate or the true value.
GammaPrior = Literal["data", "truth"] | tuple[Positive, Positive]
MOST_PARAMETERS = 3
_NEEDS = {
    "gamma": "a shape and a rate, both 0 or more",
    "normal": "a mean, and a standard deviation above 0",
    "uniform": "two ends, in rising order",
}


@dataclass(frozen=True)
class Prior:
    """The prior density of one parameter.

    (a, b) is the shape and rate of a gamma, or the mean and standard deviation of a normal. A
    uniform prior is flat within `limits`.
    """

    form: str  # the name of the parameter, in the form that the density is written for
    limits: Range  # the values that the prior allows
    kind: str  # "gamma", "normal" or "uniform"
    a: float = 0.0
    b: Real = 0.0  # it can differ between the samples of a batch

    def log_density(self, value: Real) -> Real:
        """Return the log density within `limits`, up to an additive constant."""
        match self.kind:
            case "gamma":
                return xlogy(self.a - 1, value) - self.b * value
            case "normal":
                return -(((value - self.a) / self.b) ** 2) / 2
        return 0 * value

    @property
    def is_proper(self) -> bool:
        return bool(np.isfinite(self.middle))

    @property
    def middle(self) -> float:
        """The mean of the gamma or normal, or the uniform's midpoint, if the prior is proper.

        It is NaN or infinite for an improper prior.
        """
        if self.kind == "gamma":
            return self.a / self.b if self.a and self.b else np.nan
        return self.a if self.kind == "normal" else sum(self.limits) / 2


def read_priors(given: Priors, family: Family, fixed: Mapping[str, float], key: str) -> list[Prior]:
    """Return a prior for each free parameter. `key` names the option in error messages.

    Without a given prior, a positive parameter has the density 1/θ, and any other is flat.
    """
    held = set(map(family.role, fixed))
    found: dict[str, Prior] = {}
    for written, density in (given or {}).items():
        form = choose(written, family.forms, f"{key}: for {family.name}, the parameter")
        if family.role(form) in {*found, *held}:
            raise InputError(f"{key}: {form} is a parameter that is fixed, or has a prior already")
        found[family.role(form)] = _prior(form, density, family.range_of(form), f"{key}.{form}")
    free = [name for name in family.parameters if name not in held]
    if len(free) > MOST_PARAMETERS:
        raise InputError(
            f"bayes takes up to {MOST_PARAMETERS} parameters, and {family.name} has {len(free)}. "
            "Hold some with the option fixed"
        )
    return [found.get(name) or _default_prior(name, family.ranges[name]) for name in free]


def _default_prior(name: str, limits: Range) -> Prior:
    """Return 1/θ, a gamma of shape and rate 0, for a positive parameter, and else a flat prior."""
    return Prior(name, limits, "gamma" if limits == POSITIVE else "uniform")


def _prior(form: str, density: Mapping[str, Any], limits: Range, key: str) -> Prior:
    """Check one written prior, such as {"gamma": (2, 1)}, against its parameter's range."""
    if len(density) != 1:
        raise InputError(f"{key}: give one prior, such as {{gamma: [2, 1]}}")
    ((written, (a, b)),) = density.items()
    kind = choose(written, _NEEDS, f"{key}: the prior")
    allowed = {"gamma": POSITIVE, "uniform": Range(a, b)}.get(kind, limits)
    limits = Range(max(limits.low, allowed.low), min(limits.high, allowed.high))
    is_valid = {"gamma": min(a, b) >= 0, "normal": b > 0, "uniform": a < b}
    if not is_valid[kind]:
        raise InputError(f"{key}: {kind}: [{a:g}, {b:g}] must be {_NEEDS[kind]}")
    if limits.low >= limits.high:
        raise InputError(f"{key}: {kind}: [{a:g}, {b:g}] allows no value that {form} can take")
    return Prior(form, limits, kind, a=a, b=b)


def weibull_priors(
    samples: RightCensored,
    family: Family,
    truth: Distribution | None,
    *,
    scale: GammaPrior,
    shape: GammaPrior,
) -> tuple[Prior, Prior]:
    """Return the gamma priors on the scale and on the shape, each with a rate for every sample."""

    def spelt_out(name: str, prior: GammaPrior) -> Prior:
        if prior == "data":
            return Prior(name, POSITIVE, "gamma", a=1, b=1 / _rough_estimate(samples, name))
        if prior == "truth":
            if truth is None:
                raise InputError(f"{name}_prior: 'truth' exists only in a simulation")
            prior = (1, 1 / float(family.target(name, *truth.parameters_in(family))))
        return Prior(name, POSITIVE, "gamma", a=prior[0], b=np.full(len(samples), prior[1]))

    return spelt_out("scale", scale), spelt_out("shape", shape)


def _rough_estimate(samples: RightCensored, name: str) -> Array:
    """Estimate the scale by the exponential's MLE, or the shape by the moments of ln x."""
    if name == "scale":
        return np.asarray(row_sum(samples.time) / np.maximum(samples.failure_counts(), 1))
    positive = samples.time > 0
    weight = positive / positive.sum(axis=1, keepdims=True)
    y = np.log(np.where(positive, samples.time / samples.time[:, -1:], 1))
    variance = row_dot(weight, (y - row_dot(weight, y)[:, None]) ** 2)
    return np.where(variance > 0, np.pi / np.sqrt(6 * variance), 1)
