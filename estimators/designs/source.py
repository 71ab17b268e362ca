"""A source gives a scheme its random draws: the lifetimes of a batch, and their covariates."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.designs.covariates import Covariates, drawn, marginal
from estimators.designs.steps import recorded
from estimators.families import Distribution
from estimators.families.regression import Conditional, Regression
from estimators.samples.batches import Intervals, RightCensored, Samples
from estimators.samples.plans import Plan

LEAST_UNIFORM = 2.0**-54  # A generator can give 0, whose quantile may be infinite.


class CannotDraw(InputError):
    """A design cannot be carried out on this population. Another population might allow it."""


class Source(ABC):
    """The random draws for `size` samples of `n` units from `population`, one sample a row."""

    is_trial = False  # It is true for the draws on which a design is checked, before its run.

    def __init__(self, population: Distribution, n: int, size: int) -> None:
        self.population, self.n, self.size = population, n, size
        self._model, self._laws = population, dict[str, Any]()  # `candidates` draws from these.
        # This distribution fixes the design's constants, such as a censoring time. In a bootstrap
        # it can differ from `population`, which the lifetimes are drawn from.
        self.planned = population
        self.covariates: dict[str, Array] = {}
        # If this is a list, the units of each draw are added to it, uncensored.
        self.record: list[Intervals] | None = None
        self._has_ordered = False  # It is set once `ordered` has sorted units with covariates.
        self._scheme_gave_covariates = False
        # `covariates_are_misaligned` needs the first sample's lifetimes and covariates, as drawn.
        self._first_row: tuple[Array, dict[str, Array]] | None = None

    def lifetimes(self) -> Array:
        """Draw a lifetime for each unit, as an array of the shape (size, n)."""
        lifetimes, _ = self._draw(0)
        self._note(lifetimes)
        return lifetimes

    def add_covariates(self, covariates: Covariates, places: Array | None = None) -> None:
        """Draw the covariates of each unit, if the population is a regression model.

        `population` becomes the distribution of each unit given its covariates, and `planned`
        becomes the marginal distribution over all covariates. `places` are those of the units in
        their samples, by which `levels` are dealt. By default the units are whole samples.
        """
        # A scheme that is inferred from data is given none, since it brings those of the data.
        if covariates and isinstance(family := self._model.family, Regression):
            self._laws, self.covariates = dict(covariates), drawn(covariates, self.uniforms, places)
            self.population = family.given(self.covariates, self._model.parameters)
            if places is None:
                self.planned = marginal(self.planned, covariates)

    def fix_covariates(self) -> None:
        """Drop covariates that all units share, and keep their effect on the lifetimes."""
        assert isinstance(self.population, Conditional)
        self.population = replace(self.population, predictor=self.population.predictor.flat[0])
        self.covariates = {}

    def part(self, n: int, size: int) -> "Source":
        """Return a source of other units from the same stream, still without their covariates."""
        part = self._like(self._model, n=n, size=size, rng=self.rng)
        part.planned = self.planned
        return part

    def candidates(self, places: Array) -> "Source":
        """Return a source of one more unit for each of these places in a sample, as one row."""
        more = self._like(self._model, n=len(places), size=1, rng=self.rng)
        more.add_covariates(self._laws, places)
        more.planned = self.planned
        return more

    @property
    def _like(self) -> type["NumpySource"]:
        return type(self) if isinstance(self, NumpySource) else NumpySource

    def ordered(self, values: Array) -> Array:
        """Sort each row into rising order, and move the covariates with their units."""
        if not self.covariates:
            return np.sort(values, axis=1)
        order = np.argsort(values, axis=1)
        self._has_ordered = True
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

    def covariates_are_misaligned(self, samples: Samples) -> bool:
        """Tell whether a scheme has reordered its units without reordering their covariates.

        An exact value in the first sample identifies the unit that it was drawn for, so its
        covariates can be compared. Failing that, values that come back sorted, though not by
        `ordered` or by `RightCensored`, are taken to have been reordered.
        """
        if self._scheme_gave_covariates:
            return False
        seen, covariates = samples.intervals(), samples.covariates
        exact = np.flatnonzero(seen.lower[0] == seen.upper[0])
        if self._first_row is not None:
            lifetimes, as_drawn = self._first_row
            _, places, units = np.intersect1d(seen.lower[0, exact], lifetimes, return_indices=True)
            if any((covariates[x][0, exact[places]] != as_drawn[x][units]).any() for x in as_drawn):
                return True
        if self._has_ordered or getattr(samples, "sorted_by", None):
            return False
        earlier, later = seen.lower[:, :-1], seen.lower[:, 1:]
        return bool((later >= earlier).all() and (later > earlier).any())

    def smallest(self, count: int) -> Array:
        """Draw `n` lifetimes for each sample, and return the `count` smallest in rising order."""
        return self.ordered(self.lifetimes())[:, :count]

    def uniforms(self) -> Array:
        """Draw a uniform strictly between 0 and 1 for each unit, in the shape (size, n)."""
        return np.maximum(self.rng.random((self.size, self.n)), LEAST_UNIFORM)

    def lifetimes_and_uniforms(self) -> tuple[Array, Array]:
        """Draw a lifetime and an independent uniform for each unit, each in the shape (size, n)."""
        lifetimes, uniforms = self._draw(self.n)
        self._note(lifetimes)
        return lifetimes, uniforms

    def _note(self, lifetimes: Array) -> None:
        if self.record is not None:
            self.record.append(recorded(lifetimes.copy(), covariates=self.covariates))
        if self.covariates and not self._has_ordered:
            self._first_row = lifetimes[0].copy(), {k: x[0] for k, x in self.covariates.items()}

    @property
    @abstractmethod
    def rng(self) -> np.random.Generator:
        """The generator for any other draws that a scheme needs."""

    @abstractmethod
    def _draw(self, extra: int) -> tuple[Array, Array]:
        """Draw lifetimes of the shape (size, n), and uniforms of the shape (size, extra)."""


class NumpySource(Source):
    """A source that draws lifetimes by applying the quantile function to uniforms.

    They depend only on the generator's bits, and not on NumPy's samplers of other distributions.
    """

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
        uniforms.sort()  # Sorting first means that only the observed values need a quantile.
        if self.record is not None:
            self._note(self.population.quantile(np.maximum(uniforms, LEAST_UNIFORM)))
        return np.asarray(self.population.quantile(np.maximum(uniforms[:, :count], LEAST_UNIFORM)))

    def _draw(self, extra: int) -> tuple[Array, Array]:
        first = self.rng.random((self.size, self.n))
        second = self.rng.random((self.size, extra))
        lifetimes = self.population.quantile(np.maximum(first, LEAST_UNIFORM))
        return lifetimes, np.maximum(second, LEAST_UNIFORM)


class ResampleSource(NumpySource):
    """A source of bootstrap resamples from a fitted distribution.

    It uses the random stream of the replicate that was fitted. Without covariates it draws order
    statistics directly, from exponential spacings.
    """

    def smallest(self, count: int) -> Array:
        if self.covariates:
            return super().smallest(count)
        return Plan(self.n, count).failure_times(self.population, self.size, self.rng)
