"""The gamma priors, from an estimator's options."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.basics.arrays import Array, row_dot, row_sum
from estimators.basics.errors import InputError
from estimators.basics.options import Positive
from estimators.families import Distribution, Family
from estimators.samples.batches import RightCensored

# A gamma's (shape, rate); or shape 1, with its mean at the true value or a rough estimate.
Prior = Literal["data", "truth"] | tuple[Positive, Positive]


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: Array  # one per sample


def gamma_priors(
    samples: RightCensored, family: Family, truth: Distribution | None, scale: Prior, shape: Prior
) -> tuple[Gamma, Gamma]:
    def build(name: str, prior: Prior) -> Gamma:
        if prior == "data":
            return Gamma(1, 1 / _rough_estimate(samples, name))
        if prior == "truth":
            if truth is None:
                raise InputError(f"{name}_prior: 'truth' exists only in a simulation")
            prior = (1, 1 / float(family.target(name, *truth.parameters_in(family))))
        return Gamma(prior[0], np.full(len(samples), prior[1]))

    return build("scale", scale), build("shape", shape)


def _rough_estimate(samples: RightCensored, name: str) -> Array:
    if name == "scale":  # the exponential MLE
        return np.asarray(row_sum(samples.time) / np.maximum(samples.failure_counts(), 1))
    positive = samples.time > 0
    weight = positive / positive.sum(axis=1, keepdims=True)
    y = np.log(np.where(positive, samples.time / samples.time[:, -1:], 1))
    variance = row_dot(weight, (y - row_dot(weight, y)[:, None]) ** 2)
    return np.where(variance > 0, np.pi / np.sqrt(6 * variance), 1)  # by moments of ln x
