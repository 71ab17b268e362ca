"""What an estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair, Real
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
        if np.any(rows) and (own := free & np.asarray(rows, dtype=bool)).any():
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
    them. `se` gives standard errors by name. `joint_se` gives them for all targets: it stacks
    that of the family's first parameter, the correlation, and that of its second. Unlike
    variances, these stay finite in any unit.
    """

    values: Mapping[str, Real]
    se: Mapping[str, Real] = field(default_factory=dict)
    joint_se: Array | None = None
    failures: Failures = field(default_factory=dict)

    @classmethod
    def of(
        cls, family: Family, parameters: Pair, failures: Failures, joint_se: Array | None = None
    ) -> "Estimate":
        values = dict(zip(family.parameters, parameters, strict=True))
        return cls(values, joint_se=joint_se, failures=failures)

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
        if self.joint_se is None or (parameters := family.canonical(self.values)) is None:
            return None
        first, correlation, second = self.joint_se
        if target in family.parameters:
            return first if target == family.parameters[0] else second
        by_first, by_second = family.slopes(target, *parameters)  # the delta method
        a, b = by_first * first, by_second * second
        return np.hypot(a + correlation * b, np.sqrt(np.maximum(1 - correlation**2, 0)) * b)
