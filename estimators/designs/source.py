"""What a scheme draws from: the lifetimes of a batch, and the covariates of their units."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from estimators.basics.arrays import Array
from estimators.designs.covariates import Covariates, drawn, marginal
from estimators.families import Distribution
from estimators.families.regression import Regression
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.plans import Plan

_LEAST_UNIFORM = 2.0**-54  # a generator can give 0, whose quantile may be infinite


class Source(ABC):
    """`size` samples of `n` units from `population`, one sample a row."""

    def __init__(self, population: Distribution, n: int, size: int) -> None:
        self.population, self.n, self.size = population, n, size
        self.planned = population  # it fixes the design. A bootstrap draws from another
        self.covariates: dict[str, Array] = {}
        self._has_ordered = False  # whether the units, with their covariates, were put in order
        self._scheme_gave_covariates = False
        # The first row's lifetimes as they were drawn, and their covariates.
        self._first_row: tuple[Array, dict[str, Array]] | None = None

    def lifetimes(self) -> Array:
        return self._noted(*self._draw(0))[0]

    def add_covariates(self, covariates: Covariates) -> None:
        """`population` is then that of each unit, and `planned` that of them all."""
        if isinstance(family := self.population.family, Regression):
            self.covariates = drawn(covariates, np.array([self.uniforms() for _ in covariates]))
            self.population = family.given(self.covariates, self.population.parameters)
            self.planned = marginal(self.planned, covariates)

    def ordered(self, values: Array) -> Array:
        """Each row in rising order. The covariates move with their units."""
        if not self.covariates:
            return np.sort(values, axis=1)
        order, self._has_ordered = np.argsort(values, axis=1), True
        self.covariates = {k: np.take_along_axis(x, order, 1) for k, x in self.covariates.items()}
        return np.take_along_axis(values, order, 1)

    def covariates_of(self, samples: Samples) -> Mapping[str, Array]:
        """Return the covariates in the order of the units of a scheme's batch."""
        self._scheme_gave_covariates = bool(samples.covariates)
        if samples.covariates:
            return samples.covariates
        if isinstance(samples, RightCensored) and samples.sorted_by:
            order = np.lexsort(samples.sorted_by, axis=-1)
            return {name: np.take_along_axis(x, order, 1) for name, x in self.covariates.items()}
        return self.covariates

    def has_lost_its_units(self, samples: Samples) -> bool:
        """Tell whether a scheme has moved its units by means that leave the covariates behind.

        An exact value shows which unit it was drawn for. Other values show it by being sorted.
        """
        if self._scheme_gave_covariates:
            return False
        seen, covariates = samples.intervals(), samples.covariates
        exact = np.flatnonzero(seen.lower[0] == seen.upper[0])
        if self._first_row is not None:
            lifetimes, own = self._first_row
            _, places, units = np.intersect1d(seen.lower[0, exact], lifetimes, return_indices=True)
            if any((covariates[x][0, exact[places]] != own[x][units]).any() for x in own):
                return True
        if self._has_ordered or getattr(samples, "sorted_by", None):
            return False
        steps = seen.lower[:, 1:], seen.lower[:, :-1]
        return bool(np.greater_equal(*steps).all() and np.greater(*steps).any())

    def smallest(self, count: int) -> Array:
        """So many of the `n` lifetimes, in rising order."""
        return self.ordered(self.lifetimes())[:, :count]

    def uniforms(self) -> Array:
        """One for each unit, above 0 and below 1."""
        return np.maximum(self.rng.random((self.size, self.n)), _LEAST_UNIFORM)

    def lifetimes_and_uniforms(self) -> tuple[Array, Array]:
        """Lifetimes, with an independent uniform for each."""
        return self._noted(*self._draw(self.n))

    def _noted(self, lifetimes: Array, uniforms: Array) -> tuple[Array, Array]:
        if self.covariates and not self._has_ordered:
            self._first_row = lifetimes[0].copy(), {k: x[0] for k, x in self.covariates.items()}
        return lifetimes, uniforms

    @property
    @abstractmethod
    def rng(self) -> np.random.Generator:
        """A generator for any other draws."""

    @abstractmethod
    def _draw(self, extra: int) -> tuple[Array, Array]: ...


class NumpySource(Source):
    """Inversion of uniforms, which depends on nothing of NumPy but the PCG64 bits."""

    def __init__(
        self, population: Distribution, n: int, size: int, rng: np.random.Generator
    ) -> None:
        super().__init__(population, n, size)
        self._rng = rng

    @property
    def rng(self) -> np.random.Generator:
        return self._rng

    def smallest(self, count: int) -> Array:
        if self.covariates or not self.population.family.is_built_in:
            return super().smallest(count)
        uniforms = self.rng.random((self.size, self.n))
        uniforms.sort()  # first, so that only those that are seen need a quantile
        return np.asarray(self.population.quantile(np.maximum(uniforms[:, :count], _LEAST_UNIFORM)))

    def _draw(self, extra: int) -> tuple[Array, Array]:
        first, second = (self.rng.random((self.size, width)) for width in (self.n, extra))
        return self.population.quantile(np.maximum(first, _LEAST_UNIFORM)), np.maximum(
            second, _LEAST_UNIFORM
        )


class ResampleSource(NumpySource):
    """Draws from a fitted distribution, with the stream of the replicate that it was fitted to."""

    def smallest(self, count: int) -> Array:
        if self.covariates:
            return super().smallest(count)
        return Plan(self.n, count).failure_times(self.population, self.size, self.rng)
