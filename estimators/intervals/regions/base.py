"""What every confidence set offers, built on four projections of its shape."""

from abc import ABC, abstractmethod

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Real, Rows
from estimators.basics.errors import InputError
from estimators.contract.results import Failures
from estimators.families import Family, LocationScale, quantile_level
from estimators.families.targets import built_in


def projects(family: Family, target: str) -> bool:
    """Whether a set has limits for the target."""
    named = built_in(target)
    return target in family.forms or bool(named and named.kind in ("mean", "q", "sf", "cdf"))


class Region(ABC):
    """One convex set in the (mu, sigma) plane for each sample of a batch.

    Limits are arrays whose first axis is (lower, upper) and whose second is the sample. They
    are infinite where the set is unbounded in that direction, and NaN where it is empty.
    """

    family: LocationScale
    failures: Failures
    critical: float

    @property
    @abstractmethod
    def level(self) -> float: ...

    @property
    def is_exact(self) -> bool:
        """Whether the level holds at this sample size, and not just in large samples."""
        return True

    @abstractmethod
    def contains(self, mu: Real, sigma: Real) -> Mask: ...

    @abstractmethod
    def boundary(self, row: int = 0) -> Array:
        """The finite (mu, sigma) points around one set, in order."""

    @abstractmethod
    def sigma_limits(self) -> Array: ...

    @abstractmethod
    def line_limits(self, z: Array, rows: Rows = ALL) -> Array:
        """The limits of mu + sigma·z, for each z."""

    @abstractmethod
    def z_limits(self, y: Array) -> Array:
        """The limits of (y − mu)/sigma, for each y."""

    @abstractmethod
    def log_mean_limits(self) -> Array:
        """The limits of mu + ln E[exp(sigma·z)]."""

    @property
    def empty(self) -> Mask:
        return np.asarray(np.isnan(self.sigma_limits()[0]))

    @property
    def unbounded(self) -> Mask:
        return np.asarray(np.isinf(self.sigma_limits()[1]))

    def limits(self, target: str) -> Array:
        """The projection of the set onto a target. All such intervals hold at once."""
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
            case "rate":
                return np.exp(self.z_limits(np.zeros(1))[..., 0])
            case "mean" if family.positive:
                return np.exp(self.log_mean_limits())
            case "mean":
                return self.line_limits(np.array([family.standard.mean]))[..., 0]
        mu = self.line_limits(np.zeros(1))[..., 0]
        return np.asarray(family.form(target, mu, 1.0))

    def quantile_band(self, p: Array, rows: Rows = ALL) -> Array:
        z = self.family.standard.quantile(p)
        return np.asarray(self.family.untransform(self.line_limits(z, rows)))

    def cdf_band(self, x: Array) -> Array:
        y = self.family.transform(x)
        z = np.where(np.isinf(y), y, self.z_limits(np.where(np.isinf(y), 0, y)))
        return np.asarray(np.exp(self.family.standard.log_cdf(z)))
