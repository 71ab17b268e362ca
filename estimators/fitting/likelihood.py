"""The likelihood of any mix of exact, censored and truncated observations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair, Rows, batches, row_sum
from estimators.contract.results import Estimate, Failure
from estimators.families import Family, LocationScale, Pareto
from estimators.fitting.existence import NO_SPREAD, NO_TREND, degenerate, flat_peak
from estimators.fitting.problem import Frame, Problem, median_point
from estimators.samples.batches import Intervals, Samples
from estimators.solver.jets import Jet
from estimators.solver.newton import Minimum

_MOST_SEARCHED = 5_000  # rows. Beyond that, the search for the highest peak is on a thinned sample
_FAR = 1e50  # in spreads: as good as an open end, and its square cannot overflow
_NARROW = 1e-5  # in spreads: such an interval is its density times its width, with no cancellation


@dataclass(frozen=True)
class _Terms:
    """The observations of one type from all samples, end to end."""

    function: Callable[..., Jet]
    ends: tuple[Array, ...]
    weight: Array
    sizes: Array  # how many belong to each sample

    def total(self, rows: Rows, u: Array, v: Array) -> Array:
        sizes, firsts = self.sizes[rows], (np.cumsum(self.sizes) - self.sizes)[rows]
        starts = np.cumsum(sizes) - sizes
        owner = np.repeat(np.arange(len(sizes)), sizes)
        index = np.arange(len(owner)) + (firsts - starts)[owner]
        terms = np.empty((6, len(owner)))
        for batch in batches(len(owner), width=6):
            part, own = index[batch], owner[batch]
            jet = self.function(*(end[part] for end in self.ends), u[own], v[own])
            terms[:, batch] = jet.parts * self.weight[part]
        total = np.zeros((6, len(sizes)))
        total[:, sizes > 0] = np.add.reduceat(terms, starts[sizes > 0], axis=1)
        return total


class Likelihood:
    """The log-likelihood of the standardised values: as a jet in (u, v), but for a constant."""

    def __init__(self, samples: Intervals, family: Family, frame: Frame | None = None) -> None:
        entry, ceiling = family.transform(samples.entry), family.transform(samples.ceiling)
        lower = np.maximum(family.transform(samples.lower), entry)
        upper = np.minimum(family.transform(samples.upper), ceiling)
        exact = samples.lower == samples.upper
        # An observation that spans its whole window says nothing.
        count = np.where(~exact & (lower == entry) & (upper == ceiling), 0, samples.count)
        present = count > 0
        windowed = present & (np.isfinite(entry) | np.isfinite(ceiling))

        self.truncated = windowed.any(axis=1)
        self.frame = frame or Frame.around(
            family, lower, upper, count, median_point(lower, upper, count)
        )
        self.failed_units = np.maximum(row_sum(np.where(np.isfinite(upper), count, 0)), 1)
        self.failures: dict[Failure, Mask] = degenerate(
            np.where(lower > entry, lower, -np.inf),
            np.where(upper < ceiling, upper, np.inf),
            present,
        )
        if isinstance(
            family, Pareto
        ):  # it has no spike, and a falling hazard can suit late entries
            self.failures[NO_SPREAD] &= ~self.truncated
        self.flat_peak = flat_peak(lower, upper, np.where(ceiling == np.inf, count, 0), entry)
        self.failures[NO_TREND] = np.isfinite(self.flat_peak) & ~self.truncated

        def terms(function: Callable[..., Jet], where: Mask, sign: int, *ends: Array) -> _Terms:
            ys = (self.frame.standardise(end)[where] for end in ends)
            standardised = tuple(np.where(np.isinf(y), y, np.clip(y, -_FAR, _FAR)) for y in ys)
            return _Terms(function, standardised, sign * count[where], where.sum(axis=1))

        start = np.maximum(samples.lower, samples.entry)
        width = np.log1p((samples.upper - start) / start) if family.positive else upper - lower
        width = width / self.frame.spread[:, None]
        narrow = present & ~exact & (width < _NARROW) & (width > 0)
        self._log_widths = row_sum(np.where(narrow, count * np.log(width), 0))
        at, point = family.coordinates, present & (exact | narrow)
        lived = np.where(point, lower + (upper - lower) / 2, lower)
        entered = windowed & np.isfinite(entry)
        # A unit survives from its entry to `lived`, and may then fail: there, or by `upper`.
        self._terms = [
            terms(at.log_density, point & ~entered, 1, lived),
            terms(at.log_sf, present & ~point & ~entered & np.isfinite(lived), 1, lived),
            terms(at.log_survival, entered & (lived > entry), 1, entry, lived),
            terms(at.log_hazard, point & entered, 1, lived),
            terms(at.log_failure, present & ~point & np.isfinite(upper), 1, lived, upper),
            terms(
                at.log_failure,
                present & (ceiling < np.inf),
                -1,
                entry,
                np.full_like(entry, ceiling),
            ),
        ]

    def __call__(self, rows: Rows, u: Array, v: Array) -> Jet:
        return Jet(np.sum([terms.total(rows, u, v) for terms in self._terms], axis=0))

    def value(self, rows: Rows, u: Array, v: Array) -> Array:
        return np.asarray(self(rows, u, v).value + self._log_widths[rows])


def general_mle(samples: Intervals, family: Family) -> Estimate:
    likelihood = Likelihood(samples, family)
    problem, found = _search(samples, family, likelihood)
    units = likelihood.failed_units
    higher = found.jet.value * -units > likelihood.flat_peak
    failures = {**problem.failures, NO_TREND: np.isfinite(likelihood.flat_peak) & ~higher}
    return replace(problem, failures=failures).estimate(found, units)


def _search(samples: Intervals, family: Family, likelihood: Likelihood) -> tuple[Problem, Minimum]:
    # Then there is one peak, and the checks on the data have settled that it exists.
    concave = isinstance(family, LocationScale) & ~likelihood.truncated
    small, units, guesses = samples.width <= _MOST_SEARCHED, likelihood.failed_units, []
    if not small and not concave.all():
        thin = _thinned(samples)
        rough = _search(thin, family, Likelihood(thin, family, likelihood.frame))[1]
        guesses.append(np.where(concave, np.nan, rough.point))
    problem = Problem(
        family,
        likelihood.frame,
        likelihood.failures,
        likelihood.truncated,
        may_escape=~concave,
        several_peaks=~concave & small,
    )
    return problem, problem.solve(
        lambda rows, u, v: likelihood(rows, u, v) * (-1 / units[rows]), guesses=guesses
    )


def _thinned(samples: Intervals) -> Intervals:
    """The middle row of each run of similar ones, with the count of the whole run."""
    order = np.lexsort((samples.lower, np.isinf(samples.upper)), axis=1)
    edges = np.linspace(0, samples.width, _MOST_SEARCHED + 1).astype(int)
    kept = order[:, (edges[:-1] + edges[1:]) // 2]
    lower, upper, entry = (
        np.take_along_axis(x, kept, 1) for x in (samples.lower, samples.upper, samples.entry)
    )
    count = np.add.reduceat(np.take_along_axis(samples.count, order, 1), edges[:-1], axis=1)
    return Intervals(lower, upper, count, entry, samples.ceiling)


def log_likelihood(samples: Samples, family: Family, parameters: Pair) -> Array:
    """On the original scale, without the multinomial constant."""
    data = samples.intervals()
    first, second = (np.broadcast_to(each, len(data)).astype(float) for each in parameters)
    zero, one = np.zeros_like(first), np.ones_like(first)
    if isinstance(family, LocationScale):
        frame, u, v = Frame(first, second), zero, one
    else:
        frame, u, v = Frame(zero, one), np.log(first), np.log(second)
    exact = np.where(data.lower == data.upper, data.count, 0)
    log_x = np.where(exact > 0, family.transform(data.lower), 0) if family.positive else 0
    jacobian = (exact * (np.log(frame.spread)[:, None] + log_x)).sum(axis=1)
    return np.asarray(Likelihood(data, family, frame).value(slice(None), u, v) - jacobian)
