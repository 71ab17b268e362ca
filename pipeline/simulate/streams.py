"""Random streams. A sample depends on the seed, its design and its replicate number alone."""

from functools import cache

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.designs.source import Source
from estimators.families import Distribution, LocationScale, Pareto
from estimators.families.standard import Normal, SmallestExtreme
from pipeline.model.study import digest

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


class RSource(Source):
    """R's default stream after `set.seed`. Every scenario restarts from the seed."""

    def __init__(
        self, population: Distribution, n: int, size: int, *, seed: int, block: int
    ) -> None:
        super().__init__(population, n, size)
        self.seed, self.block, self._drawn = seed, block, False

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
