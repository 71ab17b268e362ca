"""Random streams. A sample depends on the seed, its design and its replicate number alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.families import Distribution, LocationScale, Pareto
from estimators.families.regression import Regression
from estimators.families.standard import Normal, SmallestExtreme
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.plans import Plan
from pipeline.model.study import digest
from pipeline.simulate.covariates import Covariates, drawn, marginal

_BLOCK_SIZES = (5000, 2500, 1000, 500, 250, 100, 50, 10, 5, 1)
BLOCK_VALUES = 200_000


def block_size(values_per_sample: int) -> int:
    """Part of the stored format: changing it would change the samples."""
    return next((size for size in _BLOCK_SIZES if size * values_per_sample <= BLOCK_VALUES), 1)


def generator(seed: int, key: str, purpose: str, index: int) -> np.random.Generator:
    """An independent stream. The spawn key has a fixed length, so no two of them collide."""
    sequence = np.random.SeedSequence(seed, spawn_key=(*_words(key, purpose), index))
    return np.random.Generator(np.random.PCG64(sequence))


@cache
def _words(key: str, purpose: str) -> tuple[int, ...]:
    hexadecimal = digest(key, purpose)
    return tuple(int(hexadecimal[at : at + 8], 16) for at in range(0, 32, 8))


@dataclass
class Source(ABC):
    """What a scheme draws from: `size` samples of `n` from `population`, one sample a row."""

    population: Distribution
    n: int
    size: int
    seed: int
    key: str
    block: int
    _has_ordered = False  # whether the units, with their covariates, were put in order
    _first_row = None  # of the lifetimes as they were drawn, and of their covariates

    def lifetimes(self) -> Array:
        return self._noted(*self._draw(0))[0]

    def __post_init__(self) -> None:
        self.planned = self.population  # it fixes the design. A bootstrap draws from another
        self.covariates: dict[str, Array] = {}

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
        seen, covariates = samples.intervals(), self.covariates_of(samples)
        exact = np.flatnonzero(seen.lower[0] == seen.upper[0])
        if self._first_row is not None:
            lifetimes, own = self._first_row
            _, places, units = np.intersect1d(seen.lower[0, exact], lifetimes, return_indices=True)
            if not samples.covariates and any(
                (covariates[x][0, exact[places]] != own[x][units]).any() for x in own
            ):
                return True
        if covariates is not self.covariates or self._has_ordered:
            return False
        steps = seen.lower[:, 1:], seen.lower[:, :-1]
        return bool(np.greater_equal(*steps).all() and np.greater(*steps).any())

    def smallest(self, count: int) -> Array:
        """So many of the `n` lifetimes, in rising order."""
        return self.ordered(self.lifetimes())[:, :count]

    def uniforms(self) -> Array:
        """One for each unit, above 0 and below 1."""
        return np.maximum(self.rng.random((self.size, self.n)), 2.0**-54)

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

    @cached_property
    def rng(self) -> np.random.Generator:
        return generator(self.seed, self.key, "", self.block)

    def smallest(self, count: int) -> Array:
        if self.covariates or not self.population.family.is_built_in:
            return super().smallest(count)
        uniforms = self.rng.random((self.size, self.n))
        uniforms.sort()  # first, so that only those that are seen need a quantile
        return np.asarray(self.population.quantile(np.maximum(uniforms[:, :count], 2.0**-54)))

    def _draw(self, extra: int) -> tuple[Array, Array]:
        first, second = (self.rng.random((self.size, width)) for width in (self.n, extra))
        return self.population.quantile(np.maximum(first, 2.0**-54)), np.maximum(second, 2.0**-54)


class ResampleSource(NumpySource):
    """Draws from a fitted distribution, with the stream of the replicate that it was fitted to."""

    def __init__(
        self, fitted: Distribution, n: int, size: int, rng: np.random.Generator, truth: Distribution
    ) -> None:
        self.population, self.n, self.size, self.rng = fitted, n, size, rng
        self.planned, self.covariates = truth, {}

    def smallest(self, count: int) -> Array:
        if self.covariates:
            return super().smallest(count)
        return self.population.at_hazard(Plan(self.n, count).hazards(self.rng, self.size))


class RSource(Source):
    """R's default stream after `set.seed`. Every scenario restarts from the seed."""

    _drawn = False

    @property
    def rng(self) -> np.random.Generator:
        raise InputError("rng: 'r' replays lifetimes and uniforms only. Use rng: numpy here")

    def _draw(self, extra: int) -> tuple[Array, Array]:
        if self._drawn:
            raise InputError("rng: 'r' allows a scheme one draw. Use lifetimes_and_uniforms()")
        self._drawn = True
        family = self.population.family
        standard = family.standard if isinstance(family, LocationScale) else None
        used = self.n * (2 if isinstance(standard, Normal) else 1)
        count = self.size * (used + extra)
        uniforms = r_uniforms(self.seed, count, skip=self.block * count).reshape(self.size, -1)
        p = uniforms[:, :used]
        if isinstance(standard, Normal):  # two uniforms make one with more bits
            p = (np.floor(2**27 * p[:, ::2]) + p[:, 1::2]) / 2**27
        elif isinstance(standard, SmallestExtreme) or isinstance(family, Pareto):
            p = 1 - p  # R inverts their survival function
        return self.population.quantile(p), uniforms[:, used:]


SOURCES: dict[str, type[NumpySource | RSource]] = {"numpy": NumpySource, "r": RSource}

# Where the last draw ended, by seed: the next block goes on from there, not from the start.
_bookmarks: dict[int, tuple[int, np.random.MT19937]] = {}


def r_uniforms(seed: int, count: int, skip: int = 0) -> Array:
    """`runif(count)` in R, after `set.seed(seed)` and `skip` earlier uniforms."""
    position, bits = _bookmarks.pop(seed, (0, None))
    if bits is None or position > skip:
        position, bits = 0, _mersenne_twister(seed)
    bits.random_raw(skip - position, output=False)
    raw = bits.random_raw(count)
    _bookmarks[seed] = (skip + count, bits)
    return np.asarray(np.maximum(raw * 2.0**-32, 0.5 / (2**32 - 1)))


def _mersenne_twister(seed: int) -> np.random.MT19937:
    words = []
    for _ in range(51 + 624):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    bits = np.random.MT19937()
    key = np.array(words[51:], dtype=np.uint32)
    bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    return bits
