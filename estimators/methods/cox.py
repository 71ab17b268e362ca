"""Cox's partial likelihood for proportional hazards.

The coefficients β maximise the sum over the failures i of

    xᵢ·β − ln Σⱼ exp(xⱼ·β),

where j runs over the units at risk at that failure. With the units in falling order of time, these
inner sums and their derivatives are cumulative sums. With entry times they are sums over ranges.
 Ties follow Efron's approximation.

Sources: Cox (1972), Regression models and life-tables; Efron (1977), The efficiency of Cox's
likelihood function for censored data.
"""

from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array, Rows, row_dot, row_sum, run_ends
from estimators.contract.joining import gathered
from estimators.contract.method import estimator
from estimators.contract.results import Estimate
from estimators.curves.product_limit import FollowUp
from estimators.families import Distribution
from estimators.families.base import Parameters
from estimators.families.laws import Variables
from estimators.families.regression import Regression
from estimators.fitting.covariates import CONSTANT, StandardisedCovariates
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import NO_FAILURES
from estimators.fitting.linear import LinearParameterisation, concave_maximum
from estimators.fitting.options import AtLimit, SearchOptions, Start
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.counts import unit_batches
from estimators.solver.jets import Jet, combination
from estimators.solver.ranges import totals_over_ranges


@estimator(
    batched=True,
    data=("right_censored", "late_entry"),
    families=Regression,
    covariates=True,
    can=("standard_errors", "profile", "start"),
)
def cox(
    samples: Samples,
    family: Regression,
    truth: Distribution | None = None,
    *,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """The partial likelihood of proportional hazards, with Efron's handling of ties."""
    search = SearchOptions.of(family, truth, fixed=None, at_limit=at_limit, start=start)
    if isinstance(samples, RightCensored):
        return _partial_maximum(FollowUp.of(samples), family, search)
    parts = [
        (rows, _partial_maximum(FollowUp.of(units), family, search))
        for rows, units in unit_batches(samples.intervals())
    ]
    return gathered(parts, len(samples))


def _partial_maximum(samples: FollowUp, family: Regression, search: SearchOptions) -> Estimate:
    x = StandardisedCovariates.of(samples.covariates, family.covariates)
    # From here on the units are in falling order of time.
    columns = x.columns[..., ::-1].copy()  # (covariate, row, unit)
    event = samples.event[:, ::-1].astype(float)
    ties = _Ties.of(samples.time[:, ::-1], samples.event[:, ::-1])
    late = None if samples.entry is None else _LateEntries(samples)
    n_covariates, (size, n) = len(columns), event.shape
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
        if late:
            risk = late.risk_sets(risk, ties, rows)
        else:
            np.cumsum(risk.parts, axis=-1, out=risk.parts)
            risk = ties.adjusted(risk, rows) if ties else risk
        share = died / risk.value
        total = risk.chain_sum(died * np.log(risk.value), share, -share / risk.value)
        total.value[:] -= combination([each[:, 0] for each in at], at_failures[:, rows])
        total.gradient[:] -= at_failures[:, rows]
        return total * (1 / units[rows])

    def parameters(point: Array, rows: Rows) -> Parameters:
        """Return NaN for the baseline's parameters, then the coefficients in the data's units."""
        betas = [each / spread[rows] for each, spread in zip(point, x.spread, strict=True)]
        return *(np.full_like(point[0], np.nan) for _ in family.base.parameters), *betas

    parameterisation = LinearParameterisation(np.zeros((n_covariates, size)), parameters)
    criterion = Criterion(objective, width=n // 3 + 1)
    found = concave_maximum(
        family,
        parameterisation,
        criterion,
        search=search,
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
        """`tied`, of the shape (row, unit − 1), marks a failure that ties with the one before."""
        place = np.arange(tied.shape[1] + 1)
        first, self._last = run_ends(~tied)  # Each unit's group of ties starts and ends there.
        self._first = first
        self._removed_share = (self._last - place) / (self._last - first + 1)
        self._before, self._has_before = np.maximum(first - 1, 0), first > 0

    @classmethod
    def of(cls, time: Array, event: Array) -> "_Ties | None":
        """Return the ties of a batch in falling order of time, or None if it has none."""
        tied = (time[:, 1:] == time[:, :-1]) & event[:, 1:] & event[:, :-1]
        return cls(tied) if tied.any() else None

    def adjusted(self, risk: Jet, rows: Rows, each_unit: Jet | None = None) -> Jet:
        """Turn sums of exp(x·β) into Efron's denominators.

        Without entry times, the sum before a group is that of the others at risk. With them, give
        `each_unit`, the terms of the sums.
        """
        with_group = np.take_along_axis(risk.parts, self._last[rows][None], -1)
        without_group = np.take_along_axis(risk.parts, self._before[rows][None], -1)
        removed = self._removed_share[rows]
        if each_unit is not None:
            others = np.take_along_axis(risk.parts - each_unit.parts, self._first[rows][None], -1)
            return Jet((1 - removed) * with_group + removed * others)
        return Jet((1 - removed) * with_group + (removed * self._has_before[rows]) * without_group)


class _LateEntries:
    """The risk sets of units that enter late. In falling time, each is in a range of them."""

    def __init__(self, samples: FollowUp) -> None:
        n = samples.time.shape[1]
        self._last = n - 1 - samples.first_at_risk()[:, ::-1]

    def risk_sets(self, each_unit: Jet, ties: _Ties | None, rows: Rows) -> Jet:
        """Sum each unit's exp(x·β) over the risk set of each failure."""
        last = self._last[rows]
        own_place = np.broadcast_to(np.arange(last.shape[1]), last.shape)
        risk = Jet(totals_over_ranges(each_unit.parts, own_place, last))
        return ties.adjusted(risk, rows, each_unit) if ties else risk
