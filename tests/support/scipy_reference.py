"""Likelihoods from scipy.stats, which shares no code with the estimators."""

import numpy as np
from scipy import optimize, stats

STANDARD = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "sev": stats.gumbel_l,
    "lev": stats.gumbel_r,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
    "weibull": stats.gumbel_l,
}
LOG_FAMILIES = ("lognormal", "loglogistic", "weibull")
FAMILIES = (*STANDARD, "pareto")


def draw(family, rng, size, first=1.0, second=0.7):
    if family == "pareto":
        return stats.lomax.rvs(first, scale=second, size=size, random_state=rng)
    y = first + second * STANDARD[family].rvs(size=size, random_state=rng)
    return np.exp(y) if family in LOG_FAMILIES else y


def on_scale(family, x):
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0)) if family in LOG_FAMILIES else np.asarray(x)


@np.errstate(all="ignore")
def loglik(family, data, first, second):
    """`data` has the arrays lower, upper, count and entry."""
    law, where = (
        (stats.lomax, (first, 0, second))
        if family == "pareto"
        else (STANDARD[family], (first, second))
    )
    lower, upper, entry = (on_scale(family, x) for x in (data.lower, data.upper, data.entry))
    ends = np.array([np.maximum(lower, entry), upper, entry])
    sf, cdf = law.logsf(ends, *where), law.logcdf(ends[:2], *where)
    from_right = sf[0] + np.log(-np.expm1(sf[1] - sf[0]))
    from_left = cdf[1] + np.log(-np.expm1(cdf[0] - cdf[1]))
    density = law.logpdf(lower, *where) - (lower if family in LOG_FAMILIES else 0)
    terms = np.where(lower == upper, density, np.where(cdf[1] < -1, from_left, from_right))
    return float(np.nan_to_num(np.sum(data.count * (terms - sf[2])), nan=-1e300, neginf=-1e300))


def maximise(family, data, start):
    """A simplex search around `start`, in units of its spread. Returns (parameters, loglik)."""

    def unpack(point):
        first = (
            start[0] * np.exp(point[0]) if family == "pareto" else start[0] + start[1] * point[0]
        )
        return first, start[1] * np.exp(point[1])

    options = {
        "xatol": 1e-8,
        "fatol": 1e-10,
        "initial_simplex": [[0.3, 0.2], [-0.4, 0.1], [0, -0.3]],
    }
    found = optimize.minimize(
        lambda point: -loglik(family, data, *unpack(point)),
        [0, 0],
        method="Nelder-Mead",
        options=options,
    )
    return unpack(found.x), -found.fun


def standard_errors(family, data, parameters):
    """From a central-difference Hessian."""
    at = np.array(parameters)
    step = np.diag(2e-4 * (at if family == "pareto" else at[[1, 1]]))

    def second(a, b):
        corners = [
            s * t * loglik(family, data, *(at + s * a + t * b)) for s in (1, -1) for t in (1, -1)
        ]
        return sum(corners) / (4 * a.sum() * b.sum())

    return np.sqrt(np.diag(np.linalg.inv([[-second(a, b) for b in step] for a in step])))
