"""The base class of the joint confidence sets for (mu, sigma).

The limits of a target are its least and greatest values over the set. A subclass gives these for
four functions: sigma, mu + sigma·z, (y − mu)/sigma and the log mean. The limits of every other
target, and the bands for the quantile function and for F, follow from those.
"""

from abc import ABC, abstractmethod

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Real, Rows
from estimators.basics.errors import InputError
from estimators.contract.results import Failures
from estimators.families import Family, LocationScale, quantile_level
from estimators.families.targets import built_in


def projects(family: Family, target: str) -> bool:
    """Tell whether a confidence set gives limits for the target."""
    named = built_in(target)
    return target in family.forms or bool(named and named.kind in ("mean", "q", "sf", "cdf"))


class Region(ABC):
    """One convex set in the (mu, sigma) plane for each sample of a batch.

    Limits are arrays whose first axis is (lower, upper) and whose second is the sample. They
    are infinite where the set is unbounded in that direction, and NaN where it is empty.
    """

    family: LocationScale
    failures: Failures
    critical: float  # the value of the set's statistic on its boundary

    @property
    @abstractmethod
    def level(self) -> float:
        """The confidence level of the set."""

    @property
    def is_exact(self) -> bool:
        """Whether the level holds at this sample size, and not just in large samples."""
        return True

    @abstractmethod
    def contains(self, mu: Real, sigma: Real) -> Mask:
        """Tell whether each sample's set holds the point (mu, sigma)."""

    @abstractmethod
    def boundary(self, row: int = 0) -> Array:
        """Return the finite (mu, sigma) points around one set, in order, shaped (point, 2)."""

    @abstractmethod
    def sigma_limits(self) -> Array:
        """Return the limits of sigma, with the shape (2, row)."""

    @abstractmethod
    def line_limits(self, z: Array, rows: Rows = ALL) -> Array:
        """Return the limits of mu + sigma·z for each z, with the shape (2, row, z)."""

    @abstractmethod
    def z_limits(self, y: Array) -> Array:
        """Return the limits of (y − mu)/sigma for each y, with the shape (2, row, y)."""

    @abstractmethod
    def log_mean_limits(self) -> Array:
        """Return the limits of mu + ln E[exp(sigma·z)], the log mean of a family in ln x."""

    @property
    def empty(self) -> Mask:
        return np.asarray(np.isnan(self.sigma_limits()[0]))

    @property
    def unbounded(self) -> Mask:
        return np.asarray(np.isinf(self.sigma_limits()[1]))

    def limits(self, target: str) -> Array:
        """Return the projection of the set onto a target. All such intervals hold at once."""
        family = self.family
        if (level := quantile_level(target)) is not None:
            return self.quantile_band(np.array([level]))[..., 0]
        if (named := built_in(target)) and named.kind in ("sf", "cdf"):
            below = self.cdf_band(np.array(named.numbers))[..., 0]
            return below if named.kind == "cdf" else 1 - below[::-1]
        if not projects(family, target):
            raise InputError(f"a confidence set gives no limits for the target '{target}'")
        match target:
            case "sigma":
                return self.sigma_limits()
            case "shape":
                return 1 / self.sigma_limits()[::-1]
            case "rate":  # rate = exp(−mu/sigma)
                return np.exp(self.z_limits(np.zeros(1))[..., 0])
            case "mean" if family.positive:
                return np.exp(self.log_mean_limits())
            case "mean":
                return self.line_limits(np.array([family.standard.mean]))[..., 0]
        mu = self.line_limits(np.zeros(1))[..., 0]
        return np.asarray(family.form(target, mu, 1.0))

    def quantile_band(self, p: Array, rows: Rows = ALL) -> Array:
        """Return simultaneous limits of the p quantiles, with the shape (2, row, p)."""
        z = self.family.standard.quantile(p)
        return np.asarray(self.family.untransform(self.line_limits(z, rows)))

    def cdf_band(self, x: Array) -> Array:
        """Return simultaneous limits of F(x), with the shape (2, row, x)."""
        y = self.family.transform(x)
        z = np.where(np.isinf(y), y, self.z_limits(np.where(np.isinf(y), 0, y)))
        return np.asarray(np.exp(self.family.standard.log_cdf(z)))
