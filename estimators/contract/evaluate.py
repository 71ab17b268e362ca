"""Call any method on a batch, so that a bad sample fails alone and the others keep their results.

If a call raises an exception, the batch is halved until the samples that cause it are found. What a
user's estimator returns is validated, and converted to an `Estimate` with one value per sample.
"""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.contract.curve import Curve, as_steps
from estimators.contract.joining import joined
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure, exclusive
from estimators.families import FAMILIES, Distribution, Family
from estimators.samples.batches import Objects, Samples

NOT_A_NUMBER = Failure("error", "the estimator returned NaN or an infinite value")
NEGATIVE_SE = Failure("error", "the estimator returned a negative standard error")
BACKWARDS = Failure("error", "the estimator returned an interval whose low end is above its high")
NOT_A_P_VALUE = Failure("error", "the estimator returned a p-value outside 0 to 1")

# Failures are stored with the results, so their texts are cut to these many characters.
_LONGEST_REASON = 300
_LONGEST_TRACEBACK = 10_000


def evaluate(
    method: Method,
    samples: Samples,
    family: Family,
    options: Mapping[str, Any],
    *,
    rng: Callable[[int], np.random.Generator],
    truth: Distribution | None = None,
    targets: Sequence[str] = (),
) -> Any:
    """Return an `Estimate` of the whole batch, or for a region method its `Region`.

    `rng` makes the generator of a row. An exception in an estimator becomes the failure of the row
    that caused it. Only an `InputError` or `MemoryError` of a built-in estimator is passed on, as
    is any exception of a region method.
    """
    size, is_built_in = len(samples), method.is_built_in

    def call(start: int, stop: int) -> Any:
        """Call the method on these rows, with the data in the form that it takes."""
        part: Any = samples if stop - start == size else samples[start:stop]
        if not is_built_in:
            part = part.copy()  # A user's function may write into its sample.
        streams: Any = [0]  # This placeholder never reaches a method that takes no generator.
        if "rng" in method.arguments:
            streams = [rng(row) for row in range(start, stop)]
        if not method.batched:
            part, streams = part[0], streams[0]
        elif isinstance(part, Objects):
            part = list(part.items)
        return method.call(
            part, options, family=family, truth=truth, rng=streams, targets=targets or family.forms
        )

    def call_or_split(start: int, stop: int) -> Estimate:
        """Return the checked estimate of these rows. After an exception, try each half alone."""
        try:
            result = call(start, stop)
            if is_built_in and method.batched and _needs_no_conversion(result):
                return _checked_built_in(result, method, stop - start)
            if hasattr(result, "_as_estimate"):  # what `fit` returns
                result = result._as_estimate(targets if method.can("posterior") else ())
            checked = _checked(
                result, family, stop - start, may_lack_values=method.can("posterior")
            )
            return _without_undeclared(method, checked)
        except (Exception, SystemExit) as error:
            if is_built_in and isinstance(error, InputError | MemoryError):
                raise
            if stop - start == 1:
                return _checked(_failure_from(error), family, 1)
        middle = (start + stop) // 2
        return joined(
            [call_or_split(start, middle), call_or_split(middle, stop)],
            [middle - start, stop - middle],
        )

    if method.region:
        return call(0, size)
    if method.batched:
        return call_or_split(0, size)
    return joined([call_or_split(row, row + 1) for row in range(size)], [1] * size)


def _needs_no_conversion(result: Any) -> bool:
    """Tell whether a built-in estimator's result is in the form that `_checked` would give it."""
    return isinstance(result, Estimate) and result.joint_se is None


def _checked_built_in(result: Estimate, method: Method, size: int) -> Estimate:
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


def _without_undeclared(method: Method, result: Estimate) -> Estimate:
    """Drop `peaks` unless the method declares "profile", and `posterior` unless "posterior"."""
    return replace(
        result,
        peaks=result.peaks if method.can("profile") else (),
        posterior=result.posterior if method.can("posterior") else {},
    )


def _failure_from(error: BaseException) -> Failure:
    """Turn an exception into a failure, with a traceback that starts in the estimator's code."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next  # Skip the calls within this package.
    text = "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
    reason = f"{type(error).__name__}: {error}"
    return Failure("error", reason[:_LONGEST_REASON], text[-_LONGEST_TRACEBACK:])


def _checked(result: Any, family: Family, size: int, may_lack_values: Any = False) -> Estimate:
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
