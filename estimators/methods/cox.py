"""Cox's partial likelihood, by sums over the risk sets from the last time back."""

from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array, Rows, row_dot, row_sum
from estimators.contract.method import estimator
from estimators.contract.results import Estimate
from estimators.families import Distribution
from estimators.families.base import Parameters
from estimators.families.laws import Variables
from estimators.families.regression import Regression
from estimators.fitting.covariates import CONSTANT, StandardisedCovariates
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import NO_FAILURES
from estimators.fitting.linear import LinearParameterisation, concave_maximum
from estimators.fitting.options import AtLimit, SearchOptions, Start
from estimators.samples.batches import RightCensored
from estimators.solver.jets import Jet, combination


@estimator(
    batched=True, families=Regression, covariates=True, can=("standard_errors", "profile", "start")
)
def cox(
    samples: RightCensored,
    family: Regression,
    truth: Distribution | None = None,
    *,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """The partial likelihood of proportional hazards, with Efron's handling of ties."""
    x = StandardisedCovariates.of(samples.covariates, family.covariates)
    columns, event = x.columns[..., ::-1].copy(), samples.event[:, ::-1].astype(float)
    count, ties = len(columns), _Ties.of(samples.time[:, ::-1], samples.event[:, ::-1])
    failed, at_failures = row_sum(event), row_dot(columns, event)
    units = np.maximum(failed, 1)

    def function(rows: Rows, at: Variables) -> Jet:
        own, died = columns[:, rows], event[rows]
        risk = Jet(np.empty(((count + 1) * (count + 2) // 2, *died.shape)))
        np.exp(combination(at, own), out=risk.value)
        np.multiply(own, risk.value, out=risk.gradient)
        for index, row in enumerate(risk.triangle):
            np.multiply(own[index:], risk.gradient[index], out=row)
        np.cumsum(risk.parts, axis=-1, out=risk.parts)
        risk = ties.lowered(risk, rows) if ties else risk
        share = died / risk.value
        total = risk.chain_sum(died * np.log(risk.value), share, -share / risk.value)
        total.value[:] -= combination([each[:, 0] for each in at], at_failures[:, rows])
        total.gradient[:] -= at_failures[:, rows]
        return total * (1 / units[rows])

    def parameters(point: Array, rows: Rows) -> Parameters:
        betas = [each / spread[rows] for each, spread in zip(point, x.spread, strict=True)]
        return *(np.full_like(point[0], np.nan) for _ in family.base.parameters), *betas

    parameterisation, criterion = (
        LinearParameterisation(np.zeros((count, len(samples))), parameters),
        Criterion(function, samples.n // 3 + 1),
    )
    found = concave_maximum(
        family,
        parameterisation,
        criterion,
        search=SearchOptions.of(family, truth, fixed=None, at_limit=at_limit, start=start),
        units=units,
        known_failures={NO_FAILURES: failed == 0, CONSTANT: x.constant},
    )
    errors = {
        name: np.hypot.reduce(np.abs(moves))
        for name, moves in zip(family.coefficients, np.asarray(found.root)[-count:], strict=True)
    }
    return replace(
        found, values={name: found.values[name] for name in errors}, se=errors, root=None
    )


class _Ties:
    """Of d tied failures, Efron has the l-th meet the risk set less l/d of their own risk."""

    def __init__(self, tied: Array) -> None:
        """`tied` marks each failure that shares its time with the one before."""
        place, ends = (
            np.arange(tied.shape[1]),
            np.pad(~tied[:, 1:], ((0, 0), (0, 1)), constant_values=True),
        )
        first = np.maximum.accumulate(np.where(tied, 0, place), axis=1)
        self._last = np.minimum.accumulate(np.where(ends, place, len(place))[:, ::-1], axis=1)[
            :, ::-1
        ]
        self._gone = (self._last - place) / (self._last - first + 1)
        self._before, self._has_before = np.maximum(first - 1, 0), first > 0

    @classmethod
    def of(cls, time: Array, event: Array) -> "_Ties | None":
        tied = (time[:, 1:] == time[:, :-1]) & event[:, 1:] & event[:, :-1]
        return cls(np.pad(tied, ((0, 0), (1, 0)))) if tied.any() else None

    def lowered(self, risk: Jet, rows: Rows) -> Jet:
        whole, others = (
            np.take_along_axis(risk.parts, x[rows][None], -1) for x in (self._last, self._before)
        )
        gone = self._gone[rows]
        return Jet((1 - gone) * whole + (gone * self._has_before[rows]) * others)
