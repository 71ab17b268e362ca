"""What an estimator returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from estimators.basics.arrays import Array, Mask, Real
from estimators.families import Family
from estimators.families.base import Parameters
from estimators.families.ranges import Range
from estimators.solver.extrapolation import limit_of
from estimators.solver.jets import combination

Status = Literal["ok", "no_estimate", "not_converged", "error"]

# A difference moves a parameter by no more than these.
_SHARE_OF_ROOM, _SHARE_OF_ERROR = 1e-5, 1e-3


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
    them. `se` gives standard errors by name. For a family of two parameters, `joint_se` gives them
    for all targets: it stacks that of the first, their correlation, and that of the second.
    """

    values: Mapping[str, Real]
    se: Mapping[str, Real] = field(default_factory=dict)
    joint_se: Array | None = None
    failures: Failures = field(default_factory=dict)
    _: KW_ONLY
    interval: Mapping[str, Any] = field(default_factory=dict)  # (low, high) by name
    p_value: Mapping[str, Real] = field(default_factory=dict)
    # How each parameter moves with each of some independent unit errors: (parameter, error, row).
    # The covariance is root·rootᵀ. Unlike variances, these stay finite in any unit.
    root: Array | None = None
    # For profiles: each run of rows, with what gives its likelihood around the maximum.
    peaks: Sequence[tuple[slice, Callable[[], Any]]] = ()
    posterior: Mapping[str, Array] = field(default_factory=dict)  # tables of quantiles, by name
    # Where the optimum is a limit, parameters that approach it: (parameter, step, row). Else NaN.
    path_to_limit: Array | None = None

    @classmethod
    def of(cls, family: Family, parameters: Parameters, failures: Failures) -> "Estimate":
        return cls(dict(zip(family.parameters, parameters, strict=True)), failures=failures)

    def with_limits(self, family: Family, path: Array | None) -> "Estimate":
        """Give the parameters their limits, in the rows that have a path."""
        found = replace(self, path_to_limit=path)
        values = {name: found._limited(name, family, x) for name, x in self.values.items()}
        return replace(found, values=values)

    @property
    def is_at_limit(self) -> Real:
        """Whether each row's estimate is a limit of the family, or an end of a range."""
        if self.path_to_limit is None:
            return np.False_
        return np.isfinite(self.path_to_limit).any(axis=(0, 1))

    def parameters_in(self, family: Family) -> Parameters | None:
        """Return the fitted distribution's parameters. For a limit, they are those just short."""
        parameters = family.canonical(self.values)
        if parameters is None or self.path_to_limit is None:
            return parameters
        nearest = np.array(parameters)
        for step in self.path_to_limit.swapaxes(0, 1):
            nearest = np.where(np.isfinite(step).all(axis=0), step, nearest)
        return tuple(nearest)

    def value_of(self, target: str, family: Family) -> Real | None:
        if target in self.values:
            return self.values[target]
        if (parameters := self.parameters_in(family)) is None:
            return None
        value = family.target(target, *parameters)
        value = np.where(family.allows(parameters), value, np.nan)  # Lindley's can be negative
        return self._limited(target, family, value)

    def _limited(self, target: str, family: Family, value: Real) -> Real:
        """Replace a target's value by its limit, in the rows that have a path."""
        if self.path_to_limit is None or not (rows := np.flatnonzero(self.is_at_limit)).size:
            return value
        path = self.path_to_limit[..., rows]
        terms = np.where(np.isnan(path).all(axis=0), np.nan, family.target(target, *path))
        limit = limit_of(terms)
        for end in family.range_of(target):
            if end and np.isfinite(end):  # what is left of the way there vanishes exactly
                limit = np.where(limit_of(terms - end) == 0, end, limit)
        value = np.array(value, dtype=float)
        value[rows] = np.clip(limit, *family.range_of(target))
        return value

    def se_of(self, target: str, family: Family) -> Real | None:
        """By the delta method."""
        if target in self.se:
            return self.se[target]
        if self.root is None or (parameters := self.parameters_in(family)) is None:
            return None
        if target in family.parameters:
            moves = self.root[family.parameters.index(target)]
        elif (slopes := family.slopes(target, parameters)) is not None:
            moves = combination(slopes, self.root)
        else:
            moves = _differenced(target, family, parameters, self.root)
        return reduce(np.hypot, moves[1:], np.abs(moves[0]))


def _differenced(target: str, family: Family, parameters: Parameters, root: Array) -> Array:
    """How a target moves with each error."""
    rooms = np.array(list(map(Range.room, family.ranges.values(), parameters)))
    step = np.minimum(_SHARE_OF_ROOM / (np.abs(root) / rooms[:, None]).max(axis=0), _SHARE_OF_ERROR)
    above, below = (
        family.target(target, *(np.array(parameters)[:, None] + sign * step * root))
        for sign in (1, -1)
    )
    return np.asarray((above - below) / (2 * step))


def joined(parts: Sequence[Estimate], sizes: Sequence[int]) -> Estimate:
    """The estimates of consecutive batches, as one. What a part lacks is NaN."""
    if len(parts) == 1:
        return parts[0]
    stops = np.cumsum(sizes)
    spans = list(map(slice, stops - sizes, stops))

    def gathered(name: str, missing: Any = np.nan) -> dict[Any, Array]:
        whole: dict[Any, Array] = {}
        for part, rows in zip(parts, spans, strict=True):
            for key, value in getattr(part, name).items():
                if key not in whole:
                    whole[key] = np.full((*np.shape(value)[:-1], stops[-1]), missing)
                whole[key][..., rows] = value
        return whole

    shapes = [part.root.shape[:2] for part in parts if part.root is not None]
    root = np.full((*np.max(shapes, axis=0), stops[-1]), np.nan) if shapes else None
    for part, rows in zip(parts, spans, strict=True):
        if root is not None and part.root is not None:
            root[..., rows] = 0
            root[:, : part.root.shape[1], rows] = part.root
    path = None
    for part, rows in zip(parts, spans, strict=True):
        if part.path_to_limit is not None:
            if path is None:
                path = np.full((*part.path_to_limit.shape[:2], stops[-1]), np.nan)
            path[..., rows] = part.path_to_limit
    return Estimate(
        gathered("values"),
        gathered("se"),
        failures=gathered("failures", False),
        interval=gathered("interval"),
        p_value=gathered("p_value"),
        root=root,
        posterior=gathered("posterior"),
        path_to_limit=path,
        peaks=[
            (slice(rows.start + own.start, rows.start + own.stop), peak)
            for part, rows in zip(parts, spans, strict=True)
            for own, peak in part.peaks
        ],
    )
