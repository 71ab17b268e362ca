"""Cox's partial likelihood for proportional hazards.

The coefficients β maximise the sum over the failures i of

    xᵢ·β − ln Σⱼ exp(xⱼ·β),

where j runs over the units at risk at that failure. With the units in falling order of time, these
inner sums and their derivatives are cumulative sums. Ties follow Efron's approximation.

Sources: Cox (1972), Regression models and life-tables; Efron (1977), The efficiency of Cox's
likelihood function for censored data.
"""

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
    # From here on the units are in falling order of time.
    columns = x.columns[..., ::-1].copy()  # (covariate, row, unit)
    event = samples.event[:, ::-1].astype(float)
    ties = _Ties.of(samples.time[:, ::-1], samples.event[:, ::-1])
    n_covariates = len(columns)
    n_failures = row_sum(event)
    at_failures = row_dot(columns, event)  # each covariate's sum over the failures
    units = np.maximum(n_failures, 1)

    def objective(rows: Rows, at: Variables) -> Jet:
        """Return minus the log partial likelihood per failure, at the coefficients `at`."""
        covariate_values, died = columns[:, rows], event[rows]
        # Each unit's exp(x·β) and its derivatives are filled in, then summed over the risk sets.
        risk = Jet(np.empty(((n_covariates + 1) * (n_covariates + 2) // 2, *died.shape)))
        np.exp(combination(at, covariate_values), out=risk.value)
        np.multiply(covariate_values, risk.value, out=risk.gradient)
        for index, row in enumerate(risk.triangle):
            np.multiply(covariate_values[index:], risk.gradient[index], out=row)
        np.cumsum(risk.parts, axis=-1, out=risk.parts)
        if ties:
            risk = ties.adjusted(risk, rows)
        share = died / risk.value
        total = risk.chain_sum(died * np.log(risk.value), share, -share / risk.value)
        total.value[:] -= combination([each[:, 0] for each in at], at_failures[:, rows])
        total.gradient[:] -= at_failures[:, rows]
        return total * (1 / units[rows])

    def parameters(point: Array, rows: Rows) -> Parameters:
        """Return NaN for the baseline's parameters, then the coefficients in the data's units."""
        betas = [each / spread[rows] for each, spread in zip(point, x.spread, strict=True)]
        return *(np.full_like(point[0], np.nan) for _ in family.base.parameters), *betas

    parameterisation = LinearParameterisation(np.zeros((n_covariates, len(samples))), parameters)
    criterion = Criterion(objective, width=samples.n // 3 + 1)
    found = concave_maximum(
        family,
        parameterisation,
        criterion,
        search=SearchOptions.of(family, truth, fixed=None, at_limit=at_limit, start=start),
        units=units,
        known_failures={NO_FAILURES: n_failures == 0, CONSTANT: x.constant},
    )
    root = np.array(found.root)
    root[:-n_covariates] = 0  # The baseline's parameters are not estimated.
    errors = np.hypot.reduce(np.abs(root[-n_covariates:]), axis=1)
    se = dict(zip(family.coefficients, errors, strict=True))
    return replace(found, values={name: found.values[name] for name in se}, se=se, root=root)


class _Ties:
    """Efron's approximation for tied failures.

    Of d tied failures, number l = 0, ..., d − 1 has the sum over the risk set reduced by l/d of the
    sum over those d.
    """

    def __init__(self, tied: Array) -> None:
        """`tied`, of the shape (row, unit), marks each failure that ties with the one before it."""
        place = np.arange(tied.shape[1])
        ends_group = np.pad(~tied[:, 1:], ((0, 0), (0, 1)), constant_values=True)
        # `first` and `_last` are the places at which each unit's group of ties starts and ends.
        first = np.maximum.accumulate(np.where(tied, 0, place), axis=1)
        end_places = np.where(ends_group, place, len(place))
        self._last = np.minimum.accumulate(end_places[:, ::-1], axis=1)[:, ::-1]
        self._removed_share = (self._last - place) / (self._last - first + 1)
        self._before, self._has_before = np.maximum(first - 1, 0), first > 0

    @classmethod
    def of(cls, time: Array, event: Array) -> "_Ties | None":
        """Return the ties of a batch in falling order of time, or None if it has none."""
        tied = (time[:, 1:] == time[:, :-1]) & event[:, 1:] & event[:, :-1]
        return cls(np.pad(tied, ((0, 0), (1, 0)))) if tied.any() else None

    def adjusted(self, risk: Jet, rows: Rows) -> Jet:
        """Turn cumulative sums of exp(x·β) into Efron's denominators."""
        with_group = np.take_along_axis(risk.parts, self._last[rows][None], -1)
        without_group = np.take_along_axis(risk.parts, self._before[rows][None], -1)
        removed = self._removed_share[rows]
        return Jet((1 - removed) * with_group + (removed * self._has_before[rows]) * without_group)
