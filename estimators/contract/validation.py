"""Validate what an estimator returns, and convert it to an `Estimate` with one value per sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Array
from estimators.contract.curve import Curve, as_steps
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure, exclusive
from estimators.families import FAMILIES, Family

NOT_A_NUMBER = Failure("error", "the estimator returned NaN or an infinite value")
NEGATIVE_SE = Failure("error", "the estimator returned a negative standard error")
BACKWARDS = Failure("error", "the estimator returned an interval whose low end is above its high")
NOT_A_P_VALUE = Failure("error", "the estimator returned a p-value outside 0 to 1")


def needs_no_conversion(result: Any) -> bool:
    """Tell whether a built-in estimator's result is in the form that `checked` would give it."""
    return isinstance(result, Estimate) and result.joint_se is None


def checked_built_in(result: Estimate, method: Method, size: int) -> Estimate:
    """Give each failed row of a built-in estimator one failure, and fail any non-finite estimate.

    Such an estimate is allowed at a limit of the family, or where each target is estimated alone.
    """
    has_failures = any(map(np.count_nonzero, result.failures.values()))
    if not has_failures and all(np.isfinite(x).all() for x in result.values.values()):
        return replace(result, failures={}) if result.failures else result
    is_finite = np.isfinite([*result.values.values()]).reshape(-1, size)
    is_valid = is_finite | method.estimates_each_target | result.is_at_limit
    failures: dict[Failure, Any] = {**result.failures, NOT_A_NUMBER: ~is_valid.all(axis=0)}
    return replace(result, failures=exclusive(failures, size))


def without_undeclared(method: Method, result: Estimate) -> Estimate:
    """Drop `peaks` unless the method declares "profile", and `posterior` unless "posterior"."""
    return replace(
        result,
        peaks=result.peaks if method.can("profile") else (),
        posterior=result.posterior if method.can("posterior") else {},
    )


def checked(result: Any, family: Family, size: int, may_lack_values: Any = False) -> Estimate:
    """Convert what an estimator returned to an `Estimate` of float arrays, with one value a row.

    Rows with impossible values get a failure. With `may_lack_values`, non-finite ones are allowed.
    A result of the wrong type or shape raises an exception.
    """
    if isinstance(result, Failure):
        return Estimate({}, failures={result: np.ones(size, dtype=bool)})
    if isinstance(result, Curve):
        return Estimate({}, reader=as_steps(result, size))
    result = Estimate(result) if isinstance(result, Mapping) else result
    if not isinstance(result, Estimate) or not (result.values or result.failures or result.reader):
        example = ", ".join(f"'{name}': ..." for name in family.parameters)
        raise TypeError(f"an estimator must return {{{example}}}, not {type(result).__name__}")

    def arrays(values: Mapping[str, Any]) -> dict[str, Array]:
        return {_target_name(name, family): _per_row(x, size) for name, x in values.items()}

    root = result.root
    if result.joint_se is not None:
        # The root is the Cholesky factor of the covariance of the two parameters.
        first, correlation, second = np.reshape(result.joint_se, (3, size))
        uncorrelated = np.sqrt(np.maximum(1 - correlation**2, 0))
        root = np.array([[first, 0 * first], [correlation * second, uncorrelated * second]])
    values, errors = arrays(result.values), arrays(result.se)
    # A target such as the mean can be infinite at valid parameters, so that is not a failure.
    infinite = {name: np.isinf(x) & (name not in family.forms) for name, x in values.items()}
    is_valid = [
        np.isfinite(x) | infinite.get(k, False) for k, x in (*values.items(), *errors.items())
    ]
    may_lack_values = result.is_at_limit | may_lack_values
    faults: dict[Failure, Any] = {NOT_A_NUMBER: ~np.all(is_valid, axis=0) & ~may_lack_values}
    if errors:
        faults[NEGATIVE_SE] = (np.array(list(errors.values())) < 0).any(axis=0)
    interval = {
        _target_name(name, family): _interval_array(x, size) for name, x in result.interval.items()
    }
    p_value = arrays(result.p_value)
    if interval:
        faults[BACKWARDS] = np.any([low > high for low, high in interval.values()], axis=0)
    if p_value:
        faults[NOT_A_P_VALUE] = np.any([(p < 0) | (p > 1) for p in p_value.values()], axis=0)
    failures = exclusive({**result.failures, **faults}, size)
    return Estimate(
        values,
        errors,
        failures=failures,
        interval=interval,
        p_value=p_value,
        root=root,
        path_to_limit=result.path_to_limit,
        peaks=result.peaks,
        posterior=result.posterior,
        reader=result.reader,
    )


def _interval_array(pair: Any, size: int) -> Array:
    """Return an estimator's interval as an array of the shape (2, row).

    It can be a pair (low, high), or an array with the two on its last axis, as `Fit.interval`
    gives.
    """
    ends = pair.T if isinstance(pair, np.ndarray) and pair.shape[-1:] == (2,) else pair
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise ValueError("an interval must be a pair (low, high)")
    return np.array([_per_row(end if np.ndim(end) else np.full(size, end), size) for end in ends])


def _target_name(name: str, family: Family) -> str:
    """Return the family's own spelling of a target that an estimator has named.

    An estimator may serve several families, so another family's parameter is passed on unchecked.
    """
    if isinstance(family, NoFamily) or name in family.parameters:
        return name
    if name in family.forms or not any(name in FAMILIES[other].forms for other in FAMILIES):
        return family.target_name(name)
    return name


def _per_row(values: Any, size: int) -> Array:
    """Return one float for each row, with NaN in place of a masked or non-real value."""
    if np.iscomplexobj(values):
        values = np.ma.masked_where(np.imag(values) != 0, np.real(values))
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array: Array = np.asarray(values, dtype=float)
    if array.size != size:
        raise ValueError(f"an estimator must return one value per sample, not {array.shape}")
    return array.reshape(size)
