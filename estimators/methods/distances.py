"""Minimum-distance estimators: for complete samples, for counts in classes, or for both.

Each objective is rescaled, without moving its minimum, to the size that the solver expects.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, row_dot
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

_WINDOWS = ((0, 1 / 2), (1 / 4, 3 / 4), (1 / 2, 1), (0, 2 / 3), (1 / 3, 1))  # of the ordered values
_POOR = 0.04  # as the root mean square miss of F. A fit that is worse can have a rival far away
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
    return GroupedData.of(truncated_if(as_truncated, samples), family, search).nearest(
        _chi_square, may_ignore_classes=False
    )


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
        return table.nearest(_squared_error, may_ignore_classes=True)
    return _to_positions(samples, family, search, _ranks(samples) / (samples.n + 1))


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
    return _to_positions(samples, family, search, p, 1 / (4 * p * (1 - p)))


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
        return table.nearest(_cramer_von_mises, may_ignore_classes=True)
    return _to_positions(samples, family, search, (_ranks(samples) - 0.5) / samples.n)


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

    # The distance is 1 + A²/n, and A² is near 6·n times the mean square miss.
    return _nearest(samples, family, search, distance, perfect=1, needs_support=True)


def _ranks(samples: RightCensored) -> Array:
    return np.arange(1.0, samples.n + 1)


def _to_positions(
    samples: RightCensored,
    family: Family,
    search: SearchOptions,
    p: Array,
    weight: Array | float = 1.0,
) -> Estimate:
    """Σ weightᵢ·(F(xᵢ) − pᵢ)²."""
    weight = weight * 6 / samples.n

    def distance(law: Law, y: Array, at: Variables) -> Jet:
        log_sf = law.log_sf(y, at)
        sf = np.exp(log_sf.value)
        error, pull = sf - (1 - p), 2 * weight * sf
        return log_sf.chain_sum(weight * error**2, pull * error, pull * (sf + error))

    return _nearest(samples, family, search, distance, perfect=0, needs_support=False)


def _nearest(
    samples: RightCensored,
    family: Family,
    search: SearchOptions,
    distance: Callable[[Law, Array, Variables], Jet],
    *,
    perfect: float,
    needs_support: bool,
) -> Estimate:
    """Minimise a distance that is about `perfect` plus 6 times the mean square miss of F."""

    def prepared() -> tuple[IndividualData, Array]:
        fitting = IndividualData(samples, family, search, needs_support)
        return fitting, fitting.parameterisation.first_start(
            fitting.likelihood.per_failure(), np.arange(len(samples))
        )

    needs_support = needs_support or not family.has_moving_support
    fitting, start = samples.shared(("fitting", family.name, needs_support, search), prepared)
    parameterisation, y = (
        fitting.parameterisation,
        fitting.parameterisation.standardise(fitting.observed.lower),
    )

    def function(rows: Rows, at: Variables) -> Jet:
        return distance(parameterisation.law, y[rows], at)

    # A steep F through one cluster can beat the fits that follow the whole sample.
    ends = np.round(np.array(_WINDOWS) * (samples.n - 1)).astype(int)
    guesses = [
        parameterisation.through(y[:, pair].T, (pair[:, None] + 0.5) / samples.n) for pair in ends
    ]
    problem = replace(
        fitting.problem,
        optimum_may_be_a_limit=np.ones(len(y), dtype=bool),
        use_multistart=fitting.has_few_failures | ~fitting.has_one_peak,
    )

    def is_poor(found: Minimum) -> Mask:
        return found.value > perfect + 6 * _POOR**2

    criterion = Criterion(function, samples.n)
    found = problem.solve(criterion, start, FOR_ESTIMATES, guesses, in_doubt=is_poor)
    return problem.estimate(found, criterion)


def _chi_square(log_p: Jet, share: Array) -> Jet:
    """Σ (fᵢ − nPᵢ)²/(nPᵢ), as ln(1 + χ²/n) = ln Σ shareᵢ²/Pᵢ."""
    term = np.exp(np.where(share > 0, -log_p.value, 0)) * share**2
    return log_p.chain_sum(term, -term, term).log()


def _squared_error(log_p: Jet, share: Array) -> Jet:
    """Σ (fᵢ − nPᵢ)²."""
    p = np.exp(log_p.value)
    error = p - share
    return log_p.chain_sum(error**2, 2 * error * p, 2 * p * (p + error)) * int(share.shape[1])


def _cramer_von_mises(log_p: Jet, share: Array) -> Jet:
    """Σ (cumulative share − cumulative probability)²."""
    p = np.exp(log_p.value)
    error, slopes = (p - share).cumsum(axis=-1), (log_p.gradient * p).cumsum(axis=-1)
    pull = 2 * p * error[..., ::-1].cumsum(axis=-1)[..., ::-1]  # a class moves every later error
    total = log_p.chain_sum(error**2, pull, pull)
    for index, row in enumerate(total.triangle):
        row += 2 * row_dot(slopes[index:], slopes[index])
    return total
