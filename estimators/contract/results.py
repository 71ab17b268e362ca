"""What an estimator returns: its estimates, and the reasons why some samples have none.

Standard errors of derived targets come from the delta method. If the parameters θ have the
covariance R·Rᵀ, the standard error of g(θ) is the length of the vector ∇g(θ)ᵀ·R.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial, reduce
from typing import Any, Literal

import numpy as np

from estimators.basics.arrays import Array, Mask, Real
from estimators.families import Family
from estimators.families.base import Parameters
from estimators.families.formula_target import parameters_read
from estimators.families.ranges import Range
from estimators.families.readings import Query, Reader
from estimators.solver.extrapolation import limit_of
from estimators.solver.jets import combination

Status = Literal["ok", "no_estimate", "not_converged", "error"]

# A finite difference moves a parameter by at most these shares of its distance to the nearer end
# of its range, and of its standard error.
_SHARE_OF_DISTANCE, _SHARE_OF_ERROR = 1e-5, 1e-3


@dataclass(frozen=True)
class Failure:
    """The reason why a sample has no result.

    An estimator returns one in place of its estimates. A study counts and reports such replicates,
    and never redraws them.

    Parameters
    ----------
    status : {"no_estimate", "not_converged", "error"}
        Whether no estimate exists, the iteration gave up, or the estimator went wrong.
    reason : str
        The explanation for a reader. Failures with the same text are tallied together.
    traceback : str, optional
        The traceback of an exception. censim fills it in when an estimator raises one.

    Examples
    --------
    >>> import censim
    >>> @censim.estimator(families="exponential")
    ... def total_time(sample):
    ...     if not sample.event.any():
    ...         return censim.Failure("no_estimate", "no unit failed")
    ...     return {"rate": sample.event.sum() / sample.time.sum()}
    >>> fit = censim.fit(censim.observations([5, 5], event=[0, 0]), "exponential", "total_time")
    >>> fit.status, fit.reason
    ('no_estimate', 'no unit failed')
    """

    status: Status
    reason: str
    traceback: str = field(default="", compare=False, repr=False)


# The rows that have each failure. The first failure that names a row counts.
Failures = Mapping[Failure, Mask]

NOT_CONVERGED = Failure("not_converged", "the iteration did not converge")


def failed_rows(failures: Failures, size: int) -> Mask:
    """Return a mask of the rows that have any failure, in a batch of `size` samples."""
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
    """Turn failures that were found among some `rows` into masks over the whole batch."""
    spread = {}
    for failure, mask in failures.items():
        spread[failure] = np.zeros(size, dtype=bool)
        spread[failure][rows] = mask
    return spread


@dataclass(frozen=True)
class Estimate:
    """What an estimator returns, when it has more to report than point estimates.

    Each value is a number for one sample, or an array with an entry for each sample of a batch.

    Parameters
    ----------
    values : mapping of str to float or ndarray
        The estimates by target. If they include the family's parameters, in any form, every other
        target follows from them.
    se : mapping of str to float or ndarray, optional
        The standard errors by target. Only these targets get one, unless `joint_se` is given.
    joint_se : array_like, optional
        For a family of two parameters: the standard error of the first, their correlation, and the
        standard error of the second. These give a standard error for every target.
    failures : mapping of Failure to ndarray of bool, optional
        The rows of a batch that have each failure. The first failure that names a row counts.
    interval : mapping of str to (low, high), optional
        The estimator's own intervals by target, which take the place of Wald's.
    p_value : mapping of str to float or ndarray, optional
        The p-values of the estimator's own tests, by target.
    root : ndarray, optional
        A square root R of the parameters' covariance R·Rᵀ, with shape (parameters, columns,
        samples). Unlike variances, its entries stay finite in any unit of measurement.
    peaks : sequence of (slice, callable), optional
        For profile intervals: each run of rows, with a function that returns its likelihood around
        the maximum. The built-in methods set this and the next two.
    posterior : mapping of str to ndarray, optional
        A table of posterior quantiles for each target.
    path_to_limit : ndarray, optional
        Where the optimum is a limit of the family, parameters that approach it, with shape
        (parameters, steps, samples). It is NaN for the other samples.
    reader : object, optional
        The source of the targets that are not in `values`, where they do not follow from
        parameters. censim makes it from a `Curve`, for example.
    choice : ndarray, optional
        After a selection among families, the place in their list of the one that was chosen.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> @censim.estimator(data="complete", families="normal")
    ... def sample_mean(sample):
    ...     se = sample.time.std(ddof=1) / np.sqrt(sample.n)
    ...     return censim.Estimate({"mu": sample.time.mean()}, se={"mu": se})
    >>> censim.fit([1, 2, 3, 4, 5], "normal", "sample_mean").interval("mu").round(2)
    array([1.61, 4.39])
    """

    values: Mapping[str, Real]
    se: Mapping[str, Real] = field(default_factory=dict)
    joint_se: Array | None = None
    failures: Failures = field(default_factory=dict)
    _: KW_ONLY
    interval: Mapping[str, Any] = field(default_factory=dict)
    p_value: Mapping[str, Real] = field(default_factory=dict)
    root: Array | None = None
    peaks: Sequence[tuple[slice | Array, Callable[[], Any]]] = ()
    posterior: Mapping[str, Array] = field(default_factory=dict)
    path_to_limit: Array | None = None
    reader: Reader | None = None
    choice: Array | None = None

    @classmethod
    def of(cls, family: Family, parameters: Parameters, failures: Failures) -> "Estimate":
        """Build an estimate from parameters that are in the family's order.

        Parameters
        ----------
        family : Family
            The family that was fitted.
        parameters : tuple of float or ndarray
            The parameters, in the order of ``family.parameters``. For the Weibull those are mu and
            sigma of ln x, and not the shape and the scale.
        failures : mapping of Failure to ndarray of bool
            The rows that have each failure.

        Returns
        -------
        Estimate
            The estimate, without standard errors.

        Examples
        --------
        >>> import censim
        >>> from estimators.families import FAMILIES
        >>> censim.Estimate.of(FAMILIES["normal"], (10.0, 2.0), {}).values
        {'mu': 10.0, 'sigma': 2.0}
        """
        return cls(dict(zip(family.parameters, parameters, strict=True)), failures=failures)

    def with_limits(self, family: Family, path: Array | None) -> "Estimate":
        """Replace the values by their limits, in the rows whose optimum is a limit of the family.

        Parameters
        ----------
        family : Family
            The family that was fitted.
        path : ndarray or None
            Parameters that approach the limit, as in `path_to_limit`.

        Returns
        -------
        Estimate
            A copy that holds the path and the extrapolated values.

        Examples
        --------
        Here sigma doubles at each step, while mu settles at 1.

        >>> import numpy as np
        >>> import censim
        >>> from estimators.families import FAMILIES
        >>> steps = 2.0 ** np.arange(12)
        >>> path = np.array([1 + 1 / steps, steps])[..., None]
        >>> estimate = censim.Estimate({"mu": np.array([2.0]), "sigma": np.array([1.0])})
        >>> with np.errstate(invalid="ignore"):
        ...     values = estimate.with_limits(FAMILIES["normal"], path).values
        >>> print(values["mu"].round(3), values["sigma"])
        [1.] [inf]
        """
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
        """Return the parameters of the fitted distribution.

        Where the optimum is a limit, they are the last finite step of the path to it.

        Parameters
        ----------
        family : Family
            The family that was fitted.

        Returns
        -------
        tuple or None
            The parameters in the family's order, or None if `values` does not determine them.

        Examples
        --------
        >>> import censim
        >>> from estimators.families import FAMILIES
        >>> censim.Estimate({"scale": 4.0}).parameters_in(FAMILIES["exponential"])
        (0.25,)
        """
        parameters = family.canonical(self.values)
        if parameters is None or self.path_to_limit is None:
            return parameters
        nearest = np.array(parameters)
        for step in self.path_to_limit.swapaxes(0, 1):
            nearest = np.where(np.isfinite(step).all(axis=0), step, nearest)
        return tuple(nearest)

    def value_of(self, target: str, family: Family) -> Real | None:
        """Return the estimate of a target, from `values` or else from the parameters.

        Parameters
        ----------
        target : str
            A parameter in any form, or another target such as "mean" or "q0.1".
        family : Family
            The family that was fitted.

        Returns
        -------
        float, ndarray or None
            The estimate, or None if `values` has neither the target nor the parameters. A derived
            value is NaN where the parameters are out of range.

        Examples
        --------
        >>> import censim
        >>> from estimators.families import FAMILIES
        >>> estimate = censim.Estimate({"mu": 10.0, "sigma": 2.0})
        >>> print(estimate.value_of("q0.975", FAMILIES["normal"]).round(2))
        13.92
        """
        if target in self.values:
            return self.values[target]
        if self.reader and (reading := self.reader.read(Query(target), family)):
            return reading.value
        if (parameters := self._parameters_for(target, family)) is None:
            return None
        value = family.target(target, *parameters)
        value = np.where(family.allows(parameters), value, np.nan)  # Lindley's can be negative.
        return self._limited(target, family, value)

    def _parameters_for(self, target: str, family: Family) -> Parameters | None:
        """Return parameters at which a target has its estimate, or None if `values` lacks some.

        Cox's model has no baseline, and yet it estimates exp(beta). So the parameters that a
        formula does not read can have any values.
        """
        if (parameters := self.parameters_in(family)) is not None:
            return parameters
        read = parameters_read(target, family)
        if not read or not self.values.keys() >= set(read):
            return None
        known, zero = (
            {name: self.values[name] for name in read},
            np.zeros_like(self.values[read[0]]),
        )
        held = set(map(family.role, known))
        others = {k: x.from_line(zero) for k, x in family.ranges.items() if k not in held}
        given = others | known
        return family.canonical(given) or tuple(given[name] for name in family.parameters)

    def _limited(self, target: str, family: Family, value: Real) -> Real:
        """Replace a target's value by its limit, in the rows that have a path."""
        if self.path_to_limit is None or not (rows := np.flatnonzero(self.is_at_limit)).size:
            return value
        path = self.path_to_limit[..., rows]
        terms = np.where(np.isnan(path).all(axis=0), np.nan, family.target(target, *path))
        limit = limit_of(terms)
        for end in family.range_of(target):
            # If the distance to an end of the range tends to 0, the limit is exactly that end.
            if end and np.isfinite(end):
                limit = np.where(limit_of(terms - end) == 0, end, limit)
        value = np.array(value, dtype=float)
        value[rows] = np.clip(limit, *family.range_of(target))
        return value

    def se_of(self, target: str, family: Family) -> Real | None:
        """Return the standard error of a target, from `se` or else by the delta method.

        Parameters
        ----------
        target : str
            A parameter in any form, or another target such as "mean" or "q0.1".
        family : Family
            The family that was fitted.

        Returns
        -------
        float, ndarray or None
            The standard error, or None if it is not in `se` and cannot be derived from `root`.

        Examples
        --------
        >>> import censim
        >>> from estimators.families import FAMILIES
        >>> estimate = censim.Estimate({"mu": 10.0}, se={"mu": 0.5})
        >>> estimate.se_of("mu", FAMILIES["normal"])
        0.5
        """
        if target in self.se:
            return self.se[target]
        if target not in self.values and self.reader:
            reading = self.reader.read(Query(target), family)
            return reading and reading.se
        if (moves := self._moves(target, family)) is None:
            return None
        return reduce(np.hypot, moves[1:], np.abs(moves[0]))

    def _moves(self, target: str, family: Family) -> Array | None:
        """Return the derivative of a target along each column of `root`, if that is known."""
        if self.root is None or (parameters := self._parameters_for(target, family)) is None:
            return None
        if target in family.parameters:
            return np.asarray(self.root[family.parameters.index(target)])
        if (slopes := family.slopes(target, parameters)) is not None:
            return np.asarray(combination(slopes, self.root))
        return differenced(partial(family.target, target), family, parameters, self.root)


def differenced(
    function: Callable[..., Real], family: Family, parameters: Parameters, root: Array
) -> Array:
    """Differentiate a function of the parameters along each column of `root`."""
    distances = np.array(list(map(Range.distance_to_end, family.ranges.values(), parameters)))
    largest_move = (np.abs(root) / distances[:, None]).max(axis=0)
    step = np.minimum(_SHARE_OF_DISTANCE / largest_move, _SHARE_OF_ERROR)
    above, below = (
        function(*(np.array(parameters)[:, None] + sign * step * root)) for sign in (1, -1)
    )
    return np.asarray((above - below) / (2 * step))
