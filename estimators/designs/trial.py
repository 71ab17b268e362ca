"""Try a design before its run: whether it can work, what it censors, and whether it ends.

The trial's uniforms are a Kronecker sequence, i·√prime modulo 1, in a fixed random order. Such
points fill the cube more evenly than random ones, so a share comes out about ten times as precise.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask, Real
from estimators.basics.errors import InputError
from estimators.designs.covariates import Covariates, marginal
from estimators.designs.custom import Custom
from estimators.designs.experiment import Experiment
from estimators.designs.right_censoring import check_expected_failures
from estimators.designs.selection import KeepsTooFew
from estimators.designs.source import NumpySource
from estimators.families import Distribution
from estimators.samples.batches import Samples
from estimators.samples.given import RowError

UNITS_FOR_A_CHECK = 2**14
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
_NEVER = 1e300  # A time beyond this is what the search for an impossible share ends at.
_STILL_FAILING = 1e-12


class _TrialSource(NumpySource):
    """A source whose first few draws are even, and whose later ones are random."""

    is_trial = True

    def __init__(
        self, population: Distribution, n: int, size: int, rng: np.random.Generator
    ) -> None:
        super().__init__(population, n, size, rng)
        self._primes = iter(_PRIMES)
        self._index = rng.permutation(size * n).reshape(size, n)

    def uniforms(self) -> Array:
        if (prime := next(self._primes, None)) is None:
            return super().uniforms()
        return np.asarray((self._index * np.sqrt(prime) + self.rng.random()) % 1)

    def smallest(self, count: int) -> Array:
        return self.ordered(self.lifetimes())[:, :count]

    def _draw(self, extra: int) -> tuple[Array, Array]:
        lifetimes = self.population.quantile(self.uniforms())
        return lifetimes, self.uniforms() if extra else np.empty((self.size, 0))


@np.errstate(all="ignore")
def trial_samples(experiment: Experiment, population: Distribution, units: int) -> Samples:
    """Draw samples with about so many values in all. They are the same on every call."""
    size = max(units // experiment.width, 2)
    rng = np.random.Generator(np.random.PCG64(0))
    return experiment.observe(_TrialSource(population, experiment.n, size, rng))


def expected_censored_share(experiment: Experiment, population: Distribution, units: int) -> float:
    """Return the share that a trial censors, or NaN where the scheme has no such share."""
    samples = trial_samples(experiment, population, units)
    return float(experiment.scheme.censored_share(samples).mean())


def check_design(experiment: Experiment, population: Distribution) -> None:
    """Raise InputError if the design cannot work, or would show next to nothing."""
    for test in experiment.tests:
        try:
            if not test.n:
                raise InputError("it has no units. Raise n")
            test.scheme.check(marginal(population, test.covariates), test.n)
            test.scheme.censoring_plan(test.n)
        except InputError as error:
            if not experiment.by:
                raise
            raise InputError(
                f"by: {experiment.by} splits n: {experiment.n} into tests. "
                f"In one of {test.n}, {error}"
            ) from None
    if isinstance(experiment.scheme, Custom):
        seen = trial_samples(experiment, population, UNITS_FOR_A_CHECK).intervals()
        is_told = (seen.upper < seen.ceiling) | (seen.lower == seen.upper)
        check_expected_failures(experiment.n, seen.share(is_told).mean(), "scheme: 'custom'")
        if not seen.count[seen.lower > seen.entry].any():
            raise InputError("scheme: 'custom' leaves every unit left-censored")
    if population.cured_share and not _ends_without_failures(experiment, population):
        raise InputError(
            f"a share of {population.cured_share:.3g} never fails in this "
            f"{population.family.name}, and scheme: '{experiment.name}' could wait for those for "
            "ever. Use a scheme that ends, such as type1 with a time"
        )


def is_endless(samples: Samples) -> Mask:
    """Tell which samples have a unit that never fails, and that was watched for ever."""
    return np.asarray(~(samples.intervals().lower < _NEVER).all(axis=1))


@np.errstate(all="ignore")
def _ends_without_failures(experiment: Experiment, population: Distribution) -> bool:
    size = max(UNITS_FOR_A_CHECK // experiment.width, 2)
    source = _SourceWithoutFailures(population, experiment.n, size, np.random.default_rng(0))
    try:
        return not is_endless(experiment.observe(source)).any()
    except KeepsTooFew:  # A ceiling keeps out those that never fail.
        return True
    except RowError:  # `observations` refuses an infinite time.
        return False


class _SourceWithoutFailures(NumpySource):
    """A source in whose population next to no unit ever fails."""

    def add_covariates(self, covariates: Covariates, places: Array | None = None) -> None:
        super().add_covariates(covariates, places)
        self.population = _NearlyAllCured(self._model.family, self._model.parameters)

    def fix_covariates(self) -> None:
        self.covariates = {}


class _NearlyAllCured(Distribution):
    """A population in which only a tiny share of the usual failures take place."""

    def log_sf(self, x: Real) -> Real:
        log_sf = np.log1p(_STILL_FAILING * np.expm1(super().log_sf(x)))
        return np.where(x == np.inf, -np.inf, log_sf)

    def quantile(self, p: Real) -> Real:
        is_reached = p < _STILL_FAILING
        usual = super().quantile(np.where(is_reached, p / _STILL_FAILING, 0.5))
        return np.where(is_reached, usual, np.inf)
