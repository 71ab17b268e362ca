"""Maximum-likelihood regression in any family, under any censoring and truncation.

With baseline survival function S₀ and linear predictor η = x·β, the two models are

    effect on time:        S(t) = S₀(t·exp(−η)), or S₀(t − η) on the whole real line,
    effect on the hazard:  S(t) = S₀(t)^exp(η).

These are the accelerated failure time and proportional hazards models. The likelihood is
differentiated by central differences, and the search starts from β = 0.

Reference: Lawless (2003), Statistical Models and Methods for Lifetime Data.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Rows
from estimators.contract.results import Estimate
from estimators.families import LocationScale
from estimators.families.base import Parameters
from estimators.families.regression import Effect, Regression
from estimators.families.regularity import regularity_of
from estimators.families.standard import SmallestExtreme
from estimators.families.units import Units, hazard_multiplier, units_of
from estimators.fitting.covariates import CONSTANT, StandardisedCovariates
from estimators.fitting.criterion import Criterion
from estimators.fitting.individual import IndividualData
from estimators.fitting.likelihood import Likelihood
from estimators.fitting.numerical import NumericalParameterisation
from estimators.fitting.options import SearchOptions
from estimators.fitting.parameterisation import DifferencedParameterisation
from estimators.fitting.plain_law import RegressionLaw
from estimators.samples.batches import Samples
from estimators.solver.jets import combination
from estimators.solver.quadratic import Axes

_STEP = 1e-5  # This is the longest step of the central differences in `slopes`.


class RegressionParameterisation(DifferencedParameterisation):
    """The base family's coordinates, followed by a standardised coefficient for each covariate.

    Where the base family can absorb the change, the search has its baseline at the mean of the
    covariates, and `parameters` moves it back to x = 0. `alone` is the set-up of the same samples
    without their covariates.
    """

    tolerance = 2e-6

    def __init__(
        self, family: Regression, alone: IndividualData, fixed: Mapping[str, float]
    ) -> None:
        assert isinstance(alone.parameterisation, NumericalParameterisation)
        self._family = family
        self._base = alone.parameterisation
        self._baseline_criterion = alone.likelihood.per_failure()
        base, observed, units = family.base, alone.observed, units_of(family.base)
        # For the smallest extreme value, an effect on the hazard is equivalent to one on time.
        is_extreme = isinstance(base, LocationScale) and isinstance(base.standard, SmallestExtreme)
        self._effect: Effect = "time" if is_extreme else family.effect
        self._multiplier = hazard_multiplier(base) if self._effect == "hazard" else None
        # The covariates are centred only if free parameters can absorb a constant added to x·β.
        absorbing = (
            {self._multiplier} - {None}
            if self._effect == "hazard"
            else _absorbing_time_effect(units)
        )
        held = {list(base.ranges).index(base.role(name)) for name in fixed}
        centred = bool(absorbing) and not absorbing & held
        self.x = StandardisedCovariates.of(
            observed.given.covariates, family.covariates, count=observed.count, centred=centred
        )
        self.data_scale = alone.parameterisation.data_scale
        self.standardise = alone.parameterisation.standardise
        self.law = RegressionLaw(base, self._effect)
        self.size = self._base.size + len(family.covariates)
        self.may_fake_a_peak = self._base.may_fake_a_peak
        # The coefficient of an effect on time is measured in spreads of the data.
        self._coefficient_unit = (
            self.data_scale.spread / self.standardise.unit
            if self._effect == "time"
            else np.ones(len(observed.count))
        )
        if self._base.coordinate_range is not None:
            self.coordinate_range = np.pad(
                self._base.coordinate_range,
                ((0, 0), (0, len(family.covariates))),
                constant_values=np.nan,
            )

    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array:
        base_point, gammas = np.split(points, [self._base.size])
        at = (*self._base.standard(base_point, rows), *(gammas * self._coefficient_unit[rows]))
        return criterion(rows, [x[..., None] for x in at]).value

    def is_accurate(self, point: Array, rows: Array) -> Mask:
        return self._base.is_accurate(point[: self._base.size], rows)

    def first_start(self, criterion: Criterion, rows: Array) -> Array:
        return self._with_zero_coefficients(self._base.first_start(self._baseline_criterion, rows))

    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]:
        return list(
            map(
                self._with_zero_coefficients,
                self._base.other_starts(self._baseline_criterion, rows),
            )
        )

    def _with_zero_coefficients(self, start: Array) -> Array:
        return np.pad(start, ((0, self.size - len(start)), (0, 0)))

    def parameters(self, point: Array, rows: Rows = ALL) -> Parameters:
        base = self._family.base
        base_point, gammas = np.split(point, [self._base.size])
        unit = self.standardise.unit[rows] if self._effect == "time" else 1
        betas = [
            g * self._coefficient_unit[rows] * unit / s[rows]
            for g, s in zip(gammas, self.x.spread, strict=True)
        ]
        # Move the baseline from the covariates' centre to x = 0.
        offset = -combination(betas, self.x.centre[:, rows])
        baseline = self._base.parameters(base_point, rows)
        if self._effect == "time":
            log_factor, shift = (offset, 0) if base.positive else (0, offset)
            baseline = units_of(base).changed(baseline, log_factor, shift)
        elif (j := self._multiplier) is not None:
            baseline = (*baseline[:j], baseline[j] * np.exp(offset), *baseline[j + 1 :])
        if self._effect != self._family.effect:  # The effect on the hazard is −β/sigma.
            betas = [-beta / baseline[1] for beta in betas]
        return *baseline, *betas

    def slopes(self, point: Array, axes: Axes) -> Array:
        steps = _STEP / np.sqrt(np.maximum(axes.curvature, 1))
        moves = (axes.directions * steps[:, None]).swapaxes(0, 1)
        above, below = (np.array(self.parameters(point[:, None] + x)) for x in (moves, -moves))
        return np.asarray((above - below) / (2 * steps))


def _absorbing_time_effect(units: Units) -> set[int]:
    """Return the indices of the parameters that change under a constant effect on time."""
    if not units.family.positive:
        return set() if units.location is None else {units.location}
    return (
        set() if units.scaling_rule is None else set(np.flatnonzero(units.scaling_rule.any(axis=1)))
    )


def regression_maximum(samples: Samples, family: Regression, search: SearchOptions) -> Estimate:
    """Return the maximum-likelihood estimates of the baseline parameters and the coefficients."""
    # An effect on time gives each unit its own threshold, so no one observation bounds the
    # baseline's. Only under an effect on the hazard must its support reach every observation.
    alone = IndividualData(
        samples, family.base, search, needs_support=family.effect == "hazard", use_differences=True
    )
    parameterisation = RegressionParameterisation(family, alone, search.fixed)
    criterion = Likelihood(
        alone.observed,
        parameterisation.law,
        parameterisation.standardise,
        parameterisation.data_scale.spread,
        parameterisation.x.columns,
    ).per_failure()
    problem = replace(
        alone.problem,
        family=family,
        parameterisation=parameterisation,
        known_failures={**alone.problem.known_failures, CONSTANT: parameterisation.x.constant},
        prefers_interior=regularity_of(family.base).ends_moving,
    )
    return problem.maximum(problem.solve(criterion), criterion)
