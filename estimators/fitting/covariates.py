"""Covariates, standardised so that no fit depends on their units or their origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Mask, row_dot, row_sum
from estimators.contract.results import Failure

CONSTANT = Failure("no_estimate", "a covariate is constant, or follows from the others")
_LEAST_SPREAD = 1e-13  # beside a covariate's size: less is rounding
_LEAST_INDEPENDENT = 1e-11  # share of variance


@dataclass(frozen=True)
class StandardisedCovariates:
    columns: Array  # (covariate, row, unit)
    centre: Array  # (covariate, row)
    spread: Array
    constant: Mask

    @classmethod
    def of(
        cls,
        covariates: Mapping[str, Array],
        names: Sequence[str],
        count: Array | None = None,
        centred: bool = True,
    ) -> "StandardisedCovariates":
        x = np.array([covariates[name] for name in names], dtype=float)
        weight = np.ones(x.shape[1:]) if count is None else count
        weight = weight / row_sum(weight)[:, None]
        mean = row_dot(x, weight)
        offsets = x - mean[..., None]
        reach = np.abs(offsets).max(axis=2)
        offsets /= reach[..., None]
        products = np.array([row_dot(offsets, each * weight) for each in offsets])
        sd = np.sqrt(np.diagonal(products).T)
        constant = ~(reach * sd > _LEAST_SPREAD * np.abs(mean)).all(axis=0)
        if len(names) > 1:
            correlation = np.where(constant, 0, products / (sd * sd[:, None]))
            constant |= np.linalg.eigvalsh(correlation.T)[:, 0] < _LEAST_INDEPENDENT
        if centred:
            return cls(offsets / sd[..., None], mean, reach * sd, constant)
        size = np.hypot(mean, reach * sd)
        return cls(x / size[..., None], 0 * mean, size, constant)
