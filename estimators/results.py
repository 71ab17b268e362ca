"""What an estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from estimators.arrays import Array, Mask, Pair, Real
from estimators.families import Family

Status = Literal["ok", "no_estimate", "not_converged", "error"]


@dataclass(frozen=True)
class Failure:
    """Why a sample has no result."""

    status: Status
    reason: str
    traceback: str = field(default="", compare=False, repr=False)


Failures = Mapping[Failure, Mask]  # the rows of each; the first that names a row counts

NOT_CONVERGED = Failure("not_converged", "the iteration did not converge")


def failed_rows(failures: Failures, size: int) -> Mask:
    failed = np.zeros(size, dtype=bool)
    for rows in failures.values():
        failed |= rows
    return failed


def exclusive(failures: Failures, size: int) -> dict[Failure, Mask]:
    """Give each row to the first failure that names it, and drop the failures that get none."""
    kept, free = {}, np.ones(size, dtype=bool)
    for failure, rows in failures.items():
        if (own := free & np.asarray(rows, dtype=bool)).any():
            kept[failure], free = own, free & ~own
    return kept


def spread_failures(failures: Failures, rows: Array, size: int) -> dict[Failure, Mask]:
    """Failures found among some `rows`, as masks over the whole batch."""
    spread = {}
    for failure, mask in failures.items():
        spread[failure] = np.zeros(size, dtype=bool)
        spread[failure][rows] = mask
    return spread


@dataclass(frozen=True)
class Estimate:
    """Estimates by target name, one value per sample.

    Where `values` holds the family's parameters, in any form, every other target follows from
    them. `se` gives standard errors by name. `covariance`, the two variances and the covariance
    of the family's `parameters` in the order (first, cross, second), gives them for all targets.
    """

    values: Mapping[str, Real]
    se: Mapping[str, Real] = field(default_factory=dict)
    covariance: Array | None = None
    failures: Failures = field(default_factory=dict)

    @classmethod
    def of(
        cls, family: Family, parameters: Pair, failures: Failures, covariance: Array | None = None
    ) -> "Estimate":
        values = dict(zip(family.parameters, parameters, strict=True))
        return cls(values, covariance=covariance, failures=failures)

    def value_of(self, target: str, family: Family) -> Real | None:
        if target in self.values:
            return self.values[target]
        if (parameters := family.canonical(self.values)) is None:
            return None
        value = family.target(target, *parameters)
        return np.where(parameters[1] > 0, value, np.nan)  # Lindley's shape can be negative

    def se_of(self, target: str, family: Family) -> Real | None:
        if target in self.se:
            return self.se[target]
        if self.covariance is None or (parameters := family.canonical(self.values)) is None:
            return None
        first, cross, second = self.covariance
        if target in family.parameters:
            return np.sqrt(first if target == family.parameters[0] else second)
        # The delta method, by central differences over a sliver of each standard error.
        (a, b), sliver = parameters, 1e-4
        step_a, step_b = sliver * np.sqrt(first), sliver * np.minimum(np.sqrt(second), b)
        by_a = family.target(target, a + step_a, b) - family.target(target, a - step_a, b)
        by_b = family.target(target, a, b + step_b) - family.target(target, a, b - step_b)
        by_a, by_b = by_a / (2 * step_a), by_b / (2 * step_b)
        unit = np.abs(by_a) + np.abs(by_b)  # keeps the squares finite in extreme units
        by_a, by_b = by_a / unit, by_b / unit
        return unit * np.sqrt(by_a**2 * first + 2 * by_a * by_b * cross + by_b**2 * second)
