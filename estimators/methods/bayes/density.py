"""Evaluate the log posterior density of each sample, in coordinates that can take any value.

A prior is on one "form" of a parameter, such as the scale or the rate. Its coordinate is
t = ln θ for a positive form, the logit for a bounded one, and θ rescaled for an unbounded one. Then

    ln p(t) = log-likelihood(θ) + ln prior(θ) + ln |dθ/dt| + constant.

A "node" is one of the many points at which a row's density is evaluated in one call.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from estimators.basics.arrays import Array, Real, Rows, batches
from estimators.families import Family
from estimators.families.base import Parameters
from estimators.families.ranges import REAL, Range
from estimators.fitting.individual import IndividualData
from estimators.fitting.numerical import NumericalParameterisation
from estimators.fitting.options import SearchOptions
from estimators.methods.bayes.priors import Prior
from estimators.samples.batches import Samples
from estimators.solver.quadratic import Axes

VALUES_AT_ONCE = 60_000  # which keeps the temporary arrays within the processor's cache
# The step of a finite difference, in standard deviations. It is too long for rounding or a kink to
# upset it.
DIFFERENCE = 0.1


class PosteriorDensity:
    """The posteriors of a batch of samples.

    Each coordinate is the parameter of one prior, with its range stretched onto the line.
    """

    def __init__(
        self, samples: Samples, family: Family, priors: Sequence[Prior], fixed: Mapping[str, float]
    ) -> None:
        self.family, self.priors, self._fixed = family, priors, dict(fixed)
        fitting = IndividualData(
            samples, family, SearchOptions(tuple(fixed.items())), use_differences=True
        )
        assert isinstance(fitting.parameterisation, NumericalParameterisation)
        self._parameterisation, self._criterion = (
            fitting.parameterisation,
            fitting.likelihood.per_failure(),
        )
        self.failure_counts = fitting.observed.failed_units  # The criterion is a mean over these.
        self.every_row = np.arange(len(samples))
        start = self._parameterisation.first_start(self._criterion, self.every_row)
        self._rough = self._parameterisation.parameters(start)
        # An unbounded parameter is scaled by its change per unit of the optimiser's coordinates.
        moves = self._parameterisation.slopes(start, Axes.unit(*start.shape))
        self._scales = dict(zip(family.parameters, np.abs(moves).max(axis=1), strict=True))

    def is_linear(self, prior: Prior) -> bool:
        """Tell whether the coordinate is the parameter rescaled, with no logarithm or logit."""
        is_threshold = prior.form in self.family.support  # Its ends are numbers or names.
        return prior.limits == REAL and not is_threshold

    def _range(self, prior: Prior, rows: Rows) -> Range:
        """Return the values that both the prior and the data allow."""
        low, high = (
            np.broadcast_to(x, len(self.every_row))[rows]
            for x in self._parameterisation.possible(prior.form)
        )
        return Range(np.maximum(prior.limits.low, low), np.minimum(prior.limits.high, high))

    def parameters(self, rows: Rows, points: Array) -> tuple[Parameters, Real]:
        """Return the parameters and the log prior, at points shaped (coordinate, node, row)."""
        forms, log_prior = {}, 0
        for prior, t in zip(self.priors, points, strict=True):
            if self.is_linear(prior):
                forms[prior.form] = t * self._scales[prior.form][rows]
            else:
                limits = self._range(prior, rows)
                forms[prior.form], log_prior = limits.from_line(t), log_prior + limits.log_slope(t)
            log_prior = log_prior + prior.log_density(forms[prior.form])
        parameters = self.family.canonical(forms | self._fixed) or ()
        return tuple(np.broadcast_arrays(*parameters)), log_prior

    def log_density(self, rows: Array, points: Array) -> Array:
        """Return the log density, up to a constant, with the shape (node, row)."""
        parts = []
        for some in batches(points.shape[1], self._criterion.width, VALUES_AT_ONCE):
            parameters, log_prior = self.parameters(rows, points[:, some])
            at = [x[..., None] for x in self._parameterisation.standardised(parameters, rows)]
            parts.append(log_prior - self.failure_counts[rows] * self._criterion(rows, at).value)
        found = np.concatenate(parts)
        return np.where(np.isfinite(found), found, -np.inf)

    def prior_centres(self) -> Array:
        """Return the middle of each prior as a coordinate, or NaN where the prior is improper."""
        return np.array([self._coordinate(prior, prior.middle) for prior in self.priors])

    def start(self) -> Array:
        """Try each coordinate at a rough fit and at its prior's middle, and return the best."""
        rows = self.every_row
        fitted = [self._coordinate(x, self.family.form(x.form, *self._rough)) for x in self.priors]
        options = np.nan_to_num(np.stack([fitted, self.prior_centres()], axis=1), nan=0)
        picks = np.indices((2,) * len(options)).reshape(len(options), -1)
        points = np.array([each[pick] for each, pick in zip(options, picks, strict=True)])
        return np.asarray(points[:, self.log_density(rows, points).argmax(axis=0), rows])

    def _coordinate(self, prior: Prior, value: Real) -> Array:
        """Convert a value of the prior's parameter to its coordinate in each row."""
        values = np.broadcast_to(value, len(self.every_row))
        if self.is_linear(prior):
            return np.asarray(values / self._scales[prior.form])
        return np.asarray(self._range(prior, self.every_row).to_line(values))
