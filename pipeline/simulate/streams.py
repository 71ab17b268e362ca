"""This module provides the random streams from which samples are drawn.

A sample depends only on the seed, its design and its replicate number. Replicates are drawn in
blocks, and each block has its own PCG64 stream, spawned from the seed by a key that holds a digest
of the design and the block's number.

With `rng: r` the uniforms are instead those of R's default generator, the Mersenne Twister
(Matsumoto and Nishimura, 1998, "Mersenne Twister: a 623-dimensionally equidistributed uniform
pseudo-random number generator"), so that a study written in R can be reproduced.
"""

from functools import cache

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.designs.source import Source
from estimators.families import Distribution, LocationScale, Pareto
from estimators.families.standard import Normal, SmallestExtreme
from pipeline.model.study import digest

_BLOCK_SIZES = (5000, 2500, 1000, 500, 250, 100, 50, 10, 5, 1)
BLOCK_VALUES = 200_000  # the most values in a block, unless a single sample has more

_STATE_WORDS = 624  # the size of the Mersenne Twister's state
_DISCARDED_WORDS = 51  # R scrambles the seed 50 times, and overwrites the next word with a position


def block_size(values_per_sample: int) -> int:
    """Return the number of replicates in a block.

    The rule is part of the stored format, because changing it would change the samples.
    """
    return next((size for size in _BLOCK_SIZES if size * values_per_sample <= BLOCK_VALUES), 1)


def generator(seed: int, key: str, purpose: str, index: int) -> np.random.Generator:
    """Return the independent stream for a design's `key`, a purpose and an index.

    The index is the number of a block or a replicate. The spawn key has a fixed length, because
    keys of different lengths can collide.
    """
    sequence = np.random.SeedSequence(seed, spawn_key=(*_spawn_words(key, purpose), index))
    return np.random.Generator(np.random.PCG64(sequence))


@cache
def _spawn_words(key: str, purpose: str) -> tuple[int, ...]:
    """Hash a key and a purpose into four 32-bit words."""
    hexadecimal = digest(key, purpose)
    return tuple(int(hexadecimal[at : at + 8], 16) for at in range(0, 32, 8))


class RSource(Source):
    """A source that replays R's default stream. Every scenario restarts from `set.seed(seed)`."""

    def __init__(
        self, population: Distribution, n: int, size: int, *, seed: int, block: int
    ) -> None:
        super().__init__(population, n, size)
        self.seed, self.block = seed, block
        self._drawn = False

    @property
    def rng(self) -> np.random.Generator:
        raise InputError("rng: 'r' replays lifetimes and uniforms only. Use rng: numpy here")

    def _draw(self, extra: int) -> tuple[Array, Array]:
        """Return lifetimes of shape (size, n) and further uniforms of shape (size, extra)."""
        if self._drawn:
            raise InputError("rng: 'r' allows a scheme one draw. Use lifetimes_and_uniforms()")
        self._drawn = True
        family = self.population.family
        standard = family.standard if isinstance(family, LocationScale) else None
        for_lifetimes = self.n * (2 if isinstance(standard, Normal) else 1)
        count = self.size * (for_lifetimes + extra)
        uniforms = r_uniforms(self.seed, count, skip=self.block * count).reshape(self.size, -1)
        p = uniforms[:, :for_lifetimes]
        if isinstance(standard, Normal):  # R joins two uniforms into one with more bits
            p = (np.floor(2**27 * p[:, ::2]) + p[:, 1::2]) / 2**27
        elif isinstance(standard, SmallestExtreme) or isinstance(family, Pareto):
            p = 1 - p  # R inverts their survival function
        return self.population.quantile(p), uniforms[:, for_lifetimes:]


# This holds the position and generator after each seed's last draw, so that the next block can
# continue from there without replaying the stream.
_last_states: dict[int, tuple[int, np.random.MT19937]] = {}


def r_uniforms(seed: int, count: int, skip: int = 0) -> Array:
    """Return what `runif(count)` gives in R, after `set.seed(seed)` and `skip` uniforms."""
    position, bits = _last_states.pop(seed, (0, None))
    if bits is None or position > skip:
        position, bits = 0, _mersenne_twister(seed)
    bits.random_raw(skip - position, output=False)
    raw = bits.random_raw(count)
    _last_states[seed] = (skip + count, bits)
    # Like R, replace an exact 0 by a small positive number.
    return np.asarray(np.maximum(raw * 2.0**-32, 0.5 / (2**32 - 1)))


def _mersenne_twister(seed: int) -> np.random.MT19937:
    """Return a generator in the state that `set.seed(seed)` gives R's.

    R fills the state from the congruential generator x → 69069 x + 1 (mod 2³²).
    """
    words = []
    for _ in range(_DISCARDED_WORDS + _STATE_WORDS):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    bits = np.random.MT19937()
    key = np.array(words[_DISCARDED_WORDS:], dtype=np.uint32)
    bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": _STATE_WORDS}}
    return bits
