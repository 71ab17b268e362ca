"""The polygon against linear programming, and the grouped fits against a general optimiser."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from benchmarks.timing import agree, compare, timer
from estimators import Grouped, confidence_set, fit
from estimators.basics.arrays import Array
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

BAND = np.arange(1, 20) / 20


def regions() -> None:
    x = np.sort(np.random.default_rng(1).weibull(2, (2500, 30)))
    d, i = stats.kstwo.ppf(0.95, 30), np.arange(1, 31)
    below, above = i / 30 - d > 0, (i - 1) / 30 + d < 1
    z = stats.gumbel_l.ppf(np.r_[i[below] / 30 - d, (i[above] - 1) / 30 + d])
    sign, levels = np.r_[np.ones(below.sum()), -np.ones(above.sum())], stats.gumbel_l.ppf(BAND)

    def by_linprog(sample: Array) -> list[list[float]]:
        """The limits of shape, ln rate and the 19 log-quantiles, which hold the quartiles."""
        y = np.log(np.r_[sample[below], sample[above]])
        first = -np.column_stack([sign, sign * y]), -sign * z
        second = np.column_stack([sign, sign * z]), sign * y
        wanted = [(first, (0, 1)), (first, (1, 0)), *((second, (1, level)) for level in levels)]
        bounds = [(None, None), (0, None)]
        return [
            [s * optimize.linprog(s * np.array(c), *plane, bounds=bounds).fun for s in (1, -1)]
            for plane, c in wanted
        ]

    def by_polygon(batch: Array) -> Array:
        found = confidence_set(batch, "weibull", "kolmogorov")
        found.interval("mean")  # which no linear programme gives
        limits = [found.interval("shape")[:, None], np.log(found.interval("rate"))[:, None]]
        return np.hstack([*limits, np.log(found.quantile_band(BAND))])

    agree("The limits", by_polygon(x[:10]), [by_linprog(row) for row in x[:10]], 1e-6)
    theirs = timer(lambda: [by_linprog(row) for row in x[:10]], 10)
    compare("linprog, n 30", theirs, timer(lambda: by_polygon(x), len(x), repeats=5), at_least=200)


OBJECTIVES: dict[str, Callable[[Array, Array], float]] = {
    "mle": lambda f, p: -special.xlogy(f, p).sum(),
    "min_chisq": lambda f, p: ((f - p) ** 2 / p).sum(),
    "least_squares": lambda f, p: ((f - p) ** 2).sum() * len(f),
    "cvm": lambda f, p: ((f.cumsum() - p.cumsum()) ** 2).sum(),
}
SURVIVAL: dict[str, Callable[[Array, Array], Array]] = {
    "lognormal": lambda x, t: special.ndtr((t[0] - np.log(x)) / np.exp(t[1])),
    "weibull": lambda x, t: np.exp(-np.exp((np.log(x) - t[0]) / np.exp(t[1]))),
    "pareto": lambda x, t: (1 + x / np.exp(t[1])) ** -np.exp(t[0]),
}


def grouped() -> None:
    overrides = ["factors.n=1000", "factors.classes=20", "factors.deductible=1000"]
    study = load_study("grouped_deductible", overrides).study
    for scenario in study.scenarios:
        samples = Sampler(study, scenario).draw(0)
        assert isinstance(samples, Grouped)
        for method in OBJECTIVES:
            _grouped_fit(samples, scenario.design.family, method)


def _grouped_fit(samples: Grouped, family: str, method: str) -> None:
    """SciPy's default method, BFGS, on plain NumPy, from a start as rough as censim's."""
    start = [0.0, np.log(samples.bounds[10])][:: 1 if family == "pareto" else -1]

    def by_scipy(counts: Array) -> Array:
        def objective(point: Array) -> float:
            survival = SURVIVAL[family](samples.bounds, point)
            return OBJECTIVES[method](counts / counts.sum(), -np.diff(survival) / survival[0])

        with np.errstate(all="ignore"):
            first, second = optimize.minimize(objective, start, tol=1e-7).x
        return np.array([np.exp(first) if family == "pareto" else first, np.exp(second)])

    ours = np.array(list(fit(samples[:30], family, method).estimates.values())[:2]).T
    agree(f"The {family} {method} fits", ours, [by_scipy(row) for row in samples.counts[:30]], 1e-3)
    compare(
        f"minimize, {family}, {method}, 20 classes",
        timer(lambda: [by_scipy(row) for row in samples.counts[:30]], 30),
        timer(lambda: fit(samples, family, method), len(samples), repeats=5),
        at_least=100,
    )
