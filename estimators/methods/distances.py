"""Minimum-distance estimators, for complete samples and for counts in classes.

For a complete sample, with Uᵢ the value of F at the i-th smallest of n values, they minimise:

    least_squares             Σ (Uᵢ − i/(n + 1))²
    weighted_least_squares    Σ (Uᵢ − i/(n + 1))²/(i·(n − i + 1))
    cvm                       Σ (Uᵢ − (2i − 1)/(2n))²
    anderson_darling          −Σ (2i − 1)·(ln Uᵢ + ln(1 − Uₙ₊₁₋ᵢ))

For classes with counts fᵢ that sum to n, and probabilities Pᵢ within the truncation window:

    min_chisq                 Σ (fᵢ − n·Pᵢ)²/(n·Pᵢ)
    least_squares             Σ (fᵢ − n·Pᵢ)²
    cvm                       Σ (cumulative share − cumulative probability)²

Each objective is rescaled, without moving its minimum, to the size that the solver expects.

Source: Wolfowitz (1957), The minimum distance method.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array, Mask, row_dot
from estimators.contract.method import Ability, Fixed, estimator
from estimators.contract.results import Estimate
from estimators.families import Distribution, Family
from estimators.families.laws import Law, Variables
from estimators.fitting.criterion import Criterion
from estimators.fitting.grouped import GroupedData
from estimators.fitting.individual import IndividualData
from estimators.fitting.options import AtLimit, SearchOptions, Start
from estimators.fitting.problem import FOR_ESTIMATES
from estimators.samples.batches import Grouped, RightCensored, truncated_if
from estimators.solver.jets import Jet
from estimators.solver.newton import Minimum

# Each pair of sample quantiles gives a further start, at which F passes through both.
_START_QUANTILES = ((0, 1 / 2), (1 / 4, 3 / 4), (1 / 2, 1), (0, 2 / 3), (1 / 3, 1))
# If the root mean square error of F is above this, a better minimum may lie far away.
_POOR_FIT = 0.04
# Distances are scaled to this many times the mean square error of F. It is 1/E[U(1 − U)] for a
# uniform U, which is the typical weight in Anderson and Darling's distance.
_SCALE = 6
_ABILITIES: tuple[Ability, ...] = ("equivariant", "fixed", "start")


@estimator(batched=True, data="grouped", can=_ABILITIES)
def min_chisq(
    samples: Grouped,
    family: Family,
    truth: Distribution | None = None,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Minimum Pearson chi-square."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    table = GroupedData.of(truncated_if(as_truncated, samples), family, search)
    return table.nearest(_chi_square)


@estimator(batched=True, data=("grouped", "complete"), can=_ABILITIES)
def least_squares(
    samples: Grouped | RightCensored,
    family: Family,
    truth: Distribution | None = None,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Least squares between F and i/(n + 1), or between observed and expected class counts."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    if isinstance(samples, Grouped):
        table = GroupedData.of(
            truncated_if(as_truncated, samples), family, search, needs_support=False
        )
        return table.nearest(_squared_error, in_doubt=table.has_narrow_rival)
    return _fit_to_positions(samples, family, search, _ranks(samples) / (samples.n + 1))


@estimator(batched=True, data="complete", can=_ABILITIES)
def weighted_least_squares(
    samples: RightCensored,
    family: Family,
    truth: Distribution | None = None,
    *,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Least squares between F and i/(n + 1), weighted by the precision of each."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    p = _ranks(samples) / (samples.n + 1)
    return _fit_to_positions(samples, family, search, p, weight=1 / (4 * p * (1 - p)))


@estimator(batched=True, data=("grouped", "complete"), can=_ABILITIES)
def cvm(
    samples: Grouped | RightCensored,
    family: Family,
    truth: Distribution | None = None,
    *,
    as_truncated: bool = False,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Minimum Cramér-von Mises distance, at the ordered values or at the class bounds."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    if isinstance(samples, Grouped):
        table = GroupedData.of(
            truncated_if(as_truncated, samples), family, search, needs_support=False
        )
        return table.nearest(_cramer_von_mises, in_doubt=table.fits_poorly)
    return _fit_to_positions(samples, family, search, (_ranks(samples) - 0.5) / samples.n)


@estimator(batched=True, data="complete", can=_ABILITIES)
def anderson_darling(
    samples: RightCensored,
    family: Family,
    truth: Distribution | None = None,
    *,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Minimum Anderson-Darling distance."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    weight = -(2 * _ranks(samples) - 1) / samples.n**2

    def distance(law: Law, y: Array, at: Variables) -> Jet:
        return law.log_cdf(y, at).dot(weight) + law.log_sf(y, at).dot(weight[::-1].copy())

    # The distance is 1 + A²/n, and A² is near 6·n times the mean square error of F.
    return _minimise_distance(samples, family, search, distance, perfect=1, needs_support=True)


def _ranks(samples: RightCensored) -> Array:
    return np.arange(1.0, samples.n + 1)


def _fit_to_positions(
    samples: RightCensored,
    family: Family,
    search: SearchOptions,
    p: Array,
    weight: Array | float = 1.0,
) -> Estimate:
    """Minimise Σ weightᵢ·(F(xᵢ) − pᵢ)² over the ordered values xᵢ."""
    weight = weight * _SCALE / samples.n

    def distance(law: Law, y: Array, at: Variables) -> Jet:
        log_sf = law.log_sf(y, at)
        sf = np.exp(log_sf.value)
        error = sf - (1 - p)
        factor = 2 * weight * sf  # It is common to the first and second derivatives by ln S.
        return log_sf.chain_sum(weight * error**2, factor * error, factor * (sf + error))

    return _minimise_distance(samples, family, search, distance, perfect=0, needs_support=False)


def _minimise_distance(
    samples: RightCensored,
    family: Family,
    search: SearchOptions,
    distance: Callable[[Law, Array, Variables], Jet],
    *,
    perfect: float,
    needs_support: bool,
) -> Estimate:
    """Minimise a distance that is about `perfect` plus `_SCALE`·(mean square error of F).

    `needs_support` says that the distance is finite only if every value lies in the support.
    """

    def prepared() -> tuple[IndividualData, Array]:
        """Return the data and the likelihood's start, which the distances on a batch share."""
        fitting = IndividualData(samples, family, search, needs_support)
        likelihood = fitting.likelihood.per_failure()
        return fitting, fitting.parameterisation.first_start(likelihood, np.arange(len(samples)))

    # A fixed support holds every value anyway, so all distances can then share one setup.
    needs_support = needs_support or not family.has_moving_support
    fitting, start = samples.shared(("fitting", family.name, needs_support, search), prepared)
    parameterisation = fitting.parameterisation
    y = parameterisation.standardise(fitting.observed.lower)

    def under(law: Law) -> Criterion:
        return Criterion(lambda rows, at: distance(law, y[rows], at), samples.n, under=under)

    def guesses() -> list[Array]:
        """Return steep starts. An F through one cluster can beat the fits to the whole sample."""
        pairs = np.round(np.array(_START_QUANTILES) * (samples.n - 1)).astype(int)
        return [parameterisation.through(y[:, x].T, (x[:, None] + 0.5) / samples.n) for x in pairs]

    problem = replace(
        fitting.problem,
        optimum_may_be_a_limit=np.ones(len(y), dtype=bool),
        use_multistart=fitting.has_few_failures | ~fitting.has_one_peak,
    )

    def is_poor(found: Minimum) -> Mask:
        return found.value > perfect + _SCALE * _POOR_FIT**2

    criterion = under(parameterisation.law)
    found = problem.solve(criterion, start, FOR_ESTIMATES, guesses, in_doubt=is_poor)
    return problem.estimate(found, criterion)


def _chi_square(log_p: Jet, share: Array) -> Jet:
    """Return ln(1 + χ²/n) = ln Σ shareᵢ²/Pᵢ, from each class's log probability and share."""
    term = np.exp(np.where(share > 0, -log_p.value, 0)) * share**2
    return log_p.chain_sum(term, -term, term).log()


def _squared_error(log_p: Jet, share: Array) -> Jet:
    """Return Σ (Pᵢ − shareᵢ)², times the number of classes."""
    p = np.exp(log_p.value)
    error = p - share
    return log_p.chain_sum(error**2, 2 * error * p, 2 * p * (p + error)) * int(share.shape[1])


def _cramer_von_mises(log_p: Jet, share: Array) -> Jet:
    """Return Σ (cumulative probability − cumulative share)², with its derivatives."""
    p = np.exp(log_p.value)
    error = (p - share).cumsum(axis=-1)
    slopes = (log_p.gradient * p).cumsum(axis=-1)  # the gradient of each error
    # A class's probability enters its own error and every later one.
    by_log_p = 2 * p * error[..., ::-1].cumsum(axis=-1)[..., ::-1]
    total = log_p.chain_sum(error**2, by_log_p, by_log_p)
    # The Hessian still lacks the products of the errors' gradients.
    for index, row in enumerate(total.triangle):
        row += 2 * row_dot(slopes[index:], slopes[index])
    return total
