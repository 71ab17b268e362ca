"""Call any method on a batch, so that one bad sample costs that sample alone."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure, exclusive, joined
from estimators.families import FAMILIES, Distribution, Family
from estimators.samples.batches import Objects, Samples

NOT_A_NUMBER = Failure("error", "the estimator returned NaN or an infinite value")
NEGATIVE_SE = Failure("error", "the estimator returned a negative standard error")
BACKWARDS = Failure("error", "the estimator returned an interval whose low end is above its high")
NOT_A_P_VALUE = Failure("error", "the estimator returned a p-value outside 0 to 1")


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

    `rng` makes the generator of a row. An exception becomes that row's failure.
    """
    size, trusted = len(samples), method.is_built_in

    def call(start: int, stop: int) -> Any:
        part: Any = samples if stop - start == size else samples[start:stop]
        part = part if trusted else part.copy()  # a user's function may write into it
        streams: Any = (
            [rng(row) for row in range(start, stop)] if "rng" in method.arguments else [0]
        )
        if not method.batched:
            part, streams = part[0], streams[0]
        elif isinstance(part, Objects):
            part = list(part.items)
        return method.call(
            part, options, family=family, truth=truth, rng=streams, targets=targets or family.forms
        )

    def guarded(start: int, stop: int) -> Estimate:
        try:
            result = call(start, stop)
            if trusted:
                return _trusted(result, method)
            if hasattr(result, "_as_estimate"):  # what `fit` returns
                result = result._as_estimate(targets if method.can("posterior") else ())
            return _kept_for(
                method, _checked(result, family, stop - start, method.can("posterior"))
            )
        except (Exception, SystemExit) as error:
            if trusted and isinstance(error, InputError | MemoryError):
                raise
            if stop - start == 1:
                return _checked(_failure(error), family, 1)
        middle = (start + stop) // 2
        return joined(
            [guarded(start, middle), guarded(middle, stop)], [middle - start, stop - middle]
        )

    if method.region:
        return call(0, size)
    if method.batched:
        return guarded(0, size)
    return joined([guarded(row, row + 1) for row in range(size)], [1] * size)


def _trusted(result: Estimate, method: Method) -> Estimate:
    if not any(map(np.count_nonzero, result.failures.values())) and all(
        np.isfinite(x).all() for x in result.values.values()
    ):
        return replace(result, failures={}) if result.failures else result
    sound = (
        np.isfinite([*result.values.values()]) | method.estimates_each_target | result.is_at_limit
    )
    failures: dict[Failure, Any] = {**result.failures, NOT_A_NUMBER: ~sound.all(axis=0)}
    return replace(result, failures=exclusive(failures, sound.shape[1]))


def _kept_for(method: Method, result: Estimate) -> Estimate:
    """Keep a likelihood or a posterior only for a method that declares it to be its own."""
    return replace(
        result,
        peaks=result.peaks if method.can("profile") else (),
        posterior=result.posterior if method.can("posterior") else {},
    )


def _failure(error: BaseException) -> Failure:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next  # the traceback starts in the user's code
    text = "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
    return Failure("error", f"{type(error).__name__}: {error}"[:300], text[-10_000:])


def _checked(result: Any, family: Family, size: int, may_lack_values: Any = False) -> Estimate:
    """Whatever an estimator returned, as an `Estimate` of float arrays with one value a row."""
    if isinstance(result, Failure):
        return Estimate({}, failures={result: np.ones(size, dtype=bool)})
    result = Estimate(result) if isinstance(result, Mapping) else result
    if not isinstance(result, Estimate) or not (result.values or result.failures):
        example = ", ".join(f"'{name}': ..." for name in family.parameters)
        raise TypeError(f"an estimator must return {{{example}}}, not {type(result).__name__}")

    def arrays(values: Mapping[str, Any]) -> dict[str, Array]:
        return {_target(name, family): _per_row(x, size) for name, x in values.items()}

    root = result.root
    if result.joint_se is not None:
        first, correlation, second = np.reshape(result.joint_se, (3, size))
        apart = np.sqrt(np.maximum(1 - correlation**2, 0))
        root = np.array([[first, 0 * first], [correlation * second, apart * second]])
    values, errors = arrays(result.values), arrays(result.se)
    # A mean can be infinite at sound parameters. That is a value, and no fault.
    infinite = {name: np.isinf(x) & (name not in family.forms) for name, x in values.items()}
    sound = [np.isfinite(x) | infinite.get(k, False) for k, x in (*values.items(), *errors.items())]
    may_lack_values = result.is_at_limit | may_lack_values
    faults: dict[Failure, Any] = {NOT_A_NUMBER: ~np.all(sound, axis=0) & ~may_lack_values}
    if errors:
        faults[NEGATIVE_SE] = (np.array(list(errors.values())) < 0).any(axis=0)
    interval = {_target(name, family): _limits(x, size) for name, x in result.interval.items()}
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
    )


def _limits(pair: Any, size: int) -> Array:
    """An array has the two on its last axis, as `Fit.interval` gives them."""
    ends = pair.T if isinstance(pair, np.ndarray) and pair.shape[-1:] == (2,) else pair
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise ValueError("an interval must be a pair (low, high)")
    return np.array([_per_row(end if np.ndim(end) else np.full(size, end), size) for end in ends])


def _target(name: str, family: Family) -> str:
    """An estimator may serve several families, so the parameters of the others are let be."""
    if isinstance(family, NoFamily) or name in family.parameters:
        return name
    if name in family.forms or not any(name in FAMILIES[other].forms for other in FAMILIES):
        return family.target_name(name)
    return name


def _per_row(values: Any, size: int) -> Array:
    if np.iscomplexobj(values):
        values = np.ma.masked_where(np.imag(values) != 0, np.real(values))
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array: Array = np.asarray(values, dtype=float)
    if array.size != size:
        raise ValueError(f"an estimator must return one value per sample, not {array.shape}")
    return array.reshape(size)
