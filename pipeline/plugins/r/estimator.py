"""An estimator in R, as a function that takes a batch."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimators.contract.curve import Curve
from estimators.contract.evaluate import RowByRow
from estimators.contract.method import estimator
from estimators.contract.results import Estimate, Failure
from estimators.families import Distribution, Family
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.kinds import is_case_of
from pipeline.plugins.r.serial import Vector
from pipeline.plugins.r.session import Answer, Sources, seeds
from pipeline.plugins.r.signatures import Argument, arguments
from pipeline.plugins.r.values import to_r

_HALF_AN_INTERVAL = Failure("error", "the estimator returned only one of lower and upper")


class REstimator:
    """The Python side of one call of `estimator` in R."""

    is_row_by_row = True

    def __init__(self, sources: Sources, module: str, name: str, declared: Mapping[str, Any]):
        self._sources, self._declared, self._arguments = (
            sources,
            declared,
            arguments(declared["arguments"]),
        )
        self.__module__, self.__name__, self.__doc__ = module, name, "An estimator in R."
        sample = Argument("(sample)", Argument.POSITIONAL_ONLY)
        own = self._arguments | {"rng": Argument("rng", Argument.KEYWORD_ONLY)}
        self.__signature__ = inspect.Signature([sample, *own.values()])

    def register(self) -> None:
        declared = self._declared
        estimator(
            self.__name__,
            batched=True,
            data=tuple(declared["data"]),
            families=tuple(declared["families"]) or Family,
            covariates=bool(declared["covariates"]),
            can=declared["can"],
        )(self)

    def __call__(
        self, samples: Samples | list[Any], /, *, rng: Sequence[np.random.Generator], **given: Any
    ) -> RowByRow:
        passed = {name: _for_r(value) for name, value in given.items()}
        states = seeds(rng)

        def request(first: int) -> dict[str, Any]:
            rest = samples[first:]
            data = (
                {"columns": self._columns(rest)}
                if isinstance(rest, Samples)
                else {"items": _items(rest)}
            )
            return {
                "action": "estimate",
                "name": self.__name__,
                "arguments": passed,
                "seeds": states.from_column(first),
                **data,
            }

        answers = self._sources.ask(len(samples), request)
        warned = [(row, text) for row, each in enumerate(answers) for text in each.warnings]
        return RowByRow(list(_results(answers)), warned)

    def _columns(self, samples: Samples) -> dict[str, Any]:
        """Return the columns of the data frames, each as a matrix with one sample in a column."""
        kinds: list[Any] = [each.casefold() for each in self._declared["data"]]
        takes_intervals = any(x != "grouped" and not is_case_of(x, "right_censored") for x in kinds)
        if takes_intervals or not isinstance(samples, RightCensored):
            samples = samples.intervals()
        for name in samples.covariates.keys() & samples.per_row:
            raise ValueError(f"the covariate '{name}' has the name of a column of the sample")
        columns = {name: getattr(samples, name) for name in samples.per_row}
        return {name: x.T for name, x in {**columns, **samples.covariates}.items()}


def _for_r(value: Any) -> Any:
    """Give R a family as its name, and a true distribution as its parameters."""
    if isinstance(value, Family):
        return value.name
    if isinstance(value, Distribution):
        return {name: value[name] for name in value.family.forms}
    return value


def _items(samples: list[Any]) -> Vector:
    return Vector.list_of(map(to_r, samples))


def _results(answers: Sequence[Answer]) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield rows with their result. Rows that return the same names come together, for speed."""
    alike: dict[str, list[tuple[int, np.ndarray]]] = {}
    for row, (kind, content, _) in enumerate(answers):
        if kind == "numbers":
            labels, numbers = content.values
            alike.setdefault(labels.values[0], []).append((row, numbers.values))
        elif kind == "curve":
            yield (
                np.array([row]),
                Curve(*(each.values for each in content.values if len(each.values))),
            )
        else:
            yield np.array([row]), content
    for labels, found in alike.items():
        rows, numbers = zip(*found, strict=True)
        yield np.array(rows), _estimate(labels, np.array(numbers, dtype=float).T)


def _estimate(labels: str, numbers: np.ndarray) -> Estimate | Failure:
    """Sort numbers by their labels, such as "se shape"."""
    parts: dict[str, dict[str, Any]] = {
        x: {} for x in ("estimate", "se", "lower", "upper", "p_value")
    }
    for label, values in zip(labels.split("\n"), numbers, strict=True):
        part, _, target = label.partition(" ")
        parts[part][target] = values
    if parts["lower"].keys() != parts["upper"].keys():
        return _HALF_AN_INTERVAL
    interval = {name: (low, parts["upper"][name]) for name, low in parts["lower"].items()}
    return Estimate(parts["estimate"], parts["se"], interval=interval, p_value=parts["p_value"])
