"""The grouped objectives, written plainly from their formulas and minimised by SciPy."""

import numpy as np
from scipy import optimize, special

OBJECTIVES = {
    "mle": lambda f, p: -special.xlogy(f, p).sum(),
    "min_chisq": lambda f, p: ((f - f.sum() * p) ** 2 / (f.sum() * p)).sum(),
    "least_squares": lambda f, p: ((f - f.sum() * p) ** 2).sum() / f.sum() * len(f),
    "cvm": lambda f, p: ((f.cumsum() / f.sum() - p.cumsum()) ** 2).sum() * f.sum(),
}


def log_tail(family, x, first, second):
    """ln S, or ln F where the whole window lies in the left tail."""
    if family == "pareto":
        return -first * np.log1p(x / second)
    z = (np.log(x) - first) / second
    if family == "weibull":
        return -np.exp(max(z[0], -500)) * np.expm1(np.log(x / x[0]) / second)
    return special.log_ndtr(z if z[-1] < 0 else -z)


def conditional(log_tails):
    top = np.maximum(log_tails[:-1], log_tails[1:])
    mass = np.exp(top - log_tails.max()) * -np.expm1(-np.abs(np.diff(log_tails)))
    return mass / mass.sum()


@np.errstate(all="ignore")
def value(method, family, bounds, counts, parameters):
    found = OBJECTIVES[method](counts, conditional(log_tail(family, bounds, *parameters)))
    return found if np.isfinite(found) else 1e300


def search(method, family, bounds, counts):
    """The best value of a multi-start simplex search."""
    centre = np.log(bounds[len(bounds) // 2])
    if family == "pareto":
        starts, unpack = [(0, centre), (1.5, centre + 2), (-1, centre - 2)], np.exp
    else:
        starts = [(centre, 0), (centre - 3, 1), (centre + 2, 0.7), (centre - 1, -0.7)]

        def unpack(point):
            return point[0], np.exp(min(point[1], 6.5))  # beyond that, rounding takes over

    def objective(point):
        return value(method, family, bounds, counts, unpack(point))

    options = {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 600}
    return min(
        optimize.minimize(objective, start, method="Nelder-Mead", options=options).fun
        for start in starts
    )


@np.errstate(all="ignore")
def at_boundary(method, family, bounds, counts):
    """The best value among the family's limits: power laws, and the exponential."""
    limits = [(lambda a: -a * np.log(bounds / bounds[0]), -10 if bounds[-1] < np.inf else 1e-6)]
    if family == "pareto":
        limits.append((lambda a: -a * bounds / bounds[-2], 1e-6))
    best = []
    for tail, least in limits:

        def objective(a, tail=tail):
            return np.nan_to_num(OBJECTIVES[method](counts, conditional(tail(a))), nan=1e300)

        grid = np.linspace(least, 20, 200)
        at = int(np.argmin([objective(a) for a in grid]))
        span = grid[max(at - 1, 0)], grid[min(at + 1, 199)]
        best.append(optimize.minimize_scalar(objective, bounds=span, options={"xatol": 1e-10}).fun)
    return min(best)
