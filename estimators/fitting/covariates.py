"""Standardise the covariates, so that no fit depends on their units or their origin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Mask, row_dot, row_sum
from estimators.contract.results import Failure

CONSTANT = Failure("no_estimate", "a covariate is constant, or follows from the others")
_LEAST_SPREAD = 1e-13  # A standard deviation below this share of the mean is rounding error.
# Covariates are collinear if their correlation matrix has an eigenvalue below this.
_LEAST_EIGENVALUE = 1e-11


@dataclass(frozen=True)
class StandardisedCovariates:
    """The covariates of each sample, as `columns` = (x − `centre`)/`spread`."""

    columns: Array  # (covariate, row, unit)
    centre: Array  # (covariate, row)
    spread: Array  # (covariate, row)
    constant: Mask  # The rows in which a covariate is constant, or the covariates are collinear.

    @classmethod
    def of(
        cls,
        covariates: Mapping[str, Array],
        names: Sequence[str],
        count: Array | None = None,
        centred: bool = True,
    ) -> "StandardisedCovariates":
        """Standardise the named covariates, with each unit weighted by `count`.

        The centre is the mean and the spread is the standard deviation. If `centred` is false, the
        centre is 0 and the spread is the root mean square.
        """
        x = np.array([covariates[name] for name in names], dtype=float)
        weight = np.ones(x.shape[1:]) if count is None else count
        weight = weight / row_sum(weight)[:, None]
        mean = row_dot(x, weight)
        offsets = x - mean[..., None]
        largest = np.abs(offsets).max(axis=2)
        offsets /= largest[..., None]  # This keeps the squares from overflowing or underflowing.
        covariance = np.array([row_dot(offsets, each * weight) for each in offsets])
        sd = np.sqrt(np.diagonal(covariance).T)
        constant = ~(largest * sd > _LEAST_SPREAD * np.abs(mean)).all(axis=0)
        if len(names) > 1:
            correlation = np.where(constant, 0, covariance / (sd * sd[:, None]))
            constant |= np.linalg.eigvalsh(correlation.T)[:, 0] < _LEAST_EIGENVALUE
        if centred:
            return cls(
                columns=offsets / sd[..., None], centre=mean, spread=largest * sd, constant=constant
            )
        rms = np.hypot(mean, largest * sd)
        return cls(columns=x / rms[..., None], centre=0 * mean, spread=rms, constant=constant)
