"""Regression in any family, under any censoring and truncation."""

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

_STEP = 1e-5


class RegressionParameterisation(DifferencedParameterisation):
    """The family's own coordinates, and then a standardised coefficient for each covariate.

    Where the family can absorb it, the baseline is at the covariates' centre until the end.
    """

    tolerance = 2e-6

    def __init__(
        self, family: Regression, alone: IndividualData, fixed: Mapping[str, float]
    ) -> None:
        assert isinstance(alone.parameterisation, NumericalParameterisation)
        self._family, self._base, self._alone = (
            family,
            alone.parameterisation,
            alone.likelihood.per_failure(),
        )
        base, seen, units = family.base, alone.observed, units_of(family.base)
        # For the smallest extreme value, an effect on the hazard is one on time.
        is_extreme = isinstance(base, LocationScale) and isinstance(base.standard, SmallestExtreme)
        self._effect: Effect = "time" if is_extreme else family.effect
        self._multiplier = hazard_multiplier(base) if self._effect == "hazard" else None
        absorbing = {self._multiplier} - {None} if self._effect == "hazard" else _moving(units)
        held = {list(base.ranges).index(base.role(name)) for name in fixed}
        centred = bool(absorbing) and not absorbing & held
        self.x = StandardisedCovariates.of(
            seen.given.covariates, family.covariates, seen.count, centred
        )
        self.data_scale, self.standardise, self.law = (
            alone.parameterisation.data_scale,
            alone.parameterisation.standardise,
            RegressionLaw(base, self._effect),
        )
        self.size = self._base.size + len(family.covariates)
        self.may_fake_a_peak = self._base.may_fake_a_peak
        # An effect on time is in spreads of the data.
        self._reach = (
            self.data_scale.spread / self.standardise.unit
            if self._effect == "time"
            else np.ones(len(seen.count))
        )
        if self._base.coordinate_range is not None:
            self.coordinate_range = np.pad(
                self._base.coordinate_range,
                ((0, 0), (0, len(family.covariates))),
                constant_values=np.nan,
            )

    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array:
        own, gammas = np.split(points, [self._base.size])
        at = (*self._base.standard(own, rows), *(gammas * self._reach[rows]))
        return criterion(rows, [x[..., None] for x in at]).value

    def is_sound(self, point: Array, rows: Array) -> Mask:
        return self._base.is_sound(point[: self._base.size], rows)

    def first_start(self, criterion: Criterion, rows: Array) -> Array:
        return self._padded(self._base.first_start(self._alone, rows))

    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]:
        return list(map(self._padded, self._base.other_starts(self._alone, rows)))

    def _padded(self, start: Array) -> Array:
        return np.pad(start, ((0, self.size - len(start)), (0, 0)))

    def parameters(self, point: Array, rows: Rows = ALL) -> Parameters:
        base, (own, gammas) = self._family.base, np.split(point, [self._base.size])
        unit = self.standardise.unit[rows] if self._effect == "time" else 1
        betas = [
            g * self._reach[rows] * unit / s[rows]
            for g, s in zip(gammas, self.x.spread, strict=True)
        ]
        offset = -combination(betas, self.x.centre[:, rows])
        found = self._base.parameters(own, rows)
        if self._effect == "time":
            found = units_of(base).changed(found, *((offset, 0) if base.positive else (0, offset)))
        elif (j := self._multiplier) is not None:
            found = (*found[:j], found[j] * np.exp(offset), *found[j + 1 :])
        if self._effect != self._family.effect:
            betas = [-beta / found[1] for beta in betas]
        return *found, *betas

    def slopes(self, point: Array, axes: Axes) -> Array:
        steps = _STEP / np.sqrt(np.maximum(axes.curvature, 1))
        moves = (axes.directions * steps[:, None]).swapaxes(0, 1)
        above, below = (np.array(self.parameters(point[:, None] + x)) for x in (moves, -moves))
        return np.asarray((above - below) / (2 * steps))


def _moving(units: Units) -> set[int]:
    """The parameters that change when every value is moved as by a covariate."""
    if not units.family.positive:
        return set() if units.location is None else {units.location}
    return set() if units.growth is None else set(np.flatnonzero(units.growth.any(axis=1)))


def regression_maximum(samples: Samples, family: Regression, search: SearchOptions) -> Estimate:
    # The covariates move each unit's distance from a threshold, so no one value bounds it.
    alone = IndividualData(
        samples, family.base, search, needs_support=family.effect == "hazard", by_values=True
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
