"""Every family as SciPy has it, with each objective written plainly and searched by SciPy."""

import numpy as np
from scipy import optimize, stats

from estimators import Family, family, observations


def _gen_gamma(mu, sigma, q):
    return stats.gengamma, (q**-2, q / sigma, 0, np.exp(mu + 2 * sigma * np.log(abs(q)) / q))


# name → (a truth, and a function of it that gives SciPy's distribution and its arguments)
LAWS = {
    "exponential": ({"rate": 0.02}, lambda b: (stats.expon, (0, 1 / b))),
    "gamma": ({"shape": 2, "scale": 30}, lambda k, s: (stats.gamma, (k, 0, s))),
    "frechet": ({"shape": 3, "scale": 30}, lambda k, s: (stats.invweibull, (k, 0, s))),
    "weibull": ({"shape": 1.5, "scale": 30}, lambda k, s: (stats.weibull_min, (k, 0, s))),
    "gompertz": ({"shape": 0.1, "rate": 0.005}, lambda k, b: (stats.gompertz, (b / k, 0, 1 / k))),
    "gen_exponential": (
        {"shape": 3, "rate": 0.1},
        lambda k, b: (stats.exponweib, (k, 1, 0, 1 / b)),
    ),
    "weibull3": (
        {"shape": 2.2, "scale": 30, "threshold": -10},
        lambda k, s, t: (stats.weibull_min, (k, t, s)),
    ),
    "exp_weibull": (
        {"power": 2, "shape": 1.5, "scale": 30},
        lambda p, k, s: (stats.exponweib, (p, k, 0, s)),
    ),
    "burr": ({"power": 0.8, "shape": 3, "scale": 30}, lambda p, k, s: (stats.burr12, (k, p, 0, s))),
    "gen_gamma": ({"mu": 3, "sigma": 0.5, "q": -0.6}, _gen_gamma),
    "scipy.invgauss": ({"mu": 0.5, "scale": 30}, lambda m, s: (stats.invgauss, (m, 0, s))),
    "scipy.t": ({"df": 3, "scale": 2, "loc": 900}, lambda d, s, m: (stats.t, (d, m, s))),
    "topp": ({"a": 3}, lambda a: (stats.beta, (a, 1))),
    "rated": (
        {"k": 2.5, "lam": 1e-9},
        lambda k, b: (stats.weibull_min, (k, 0, b ** (-1 / k))),
    ),
}
REAL = ("mu", "q", "threshold", "loc")
KINDS = ("complete", "type2", "random", "left", "interval", "truncated", "window", "grouped")


def register_own():
    """Two families of a user's, from their density and distribution function alone."""

    @family
    class Topp(Family):
        parameters = ("a",)
        support = (0, 1)

        def pdf(self, x, a):
            return a * x ** (a - 1)

        def cdf(self, x, a):
            return x**a

    @family
    class Rated(Family):
        parameters = ("k", "lam")

        def pdf(self, x, k, lam):
            return lam * k * x ** (k - 1) * np.exp(-lam * x**k)

        def cdf(self, x, k, lam):
            return 1 - np.exp(-lam * x**k)


def frozen(name, parameters=None):
    truth, make = LAWS[name]
    law, arguments = make(*(truth.values() if parameters is None else parameters))
    return law(*arguments)


def observed(name, kind, rng, n):
    quantile, (p, other) = frozen(name).ppf, rng.random((2, n))
    x = quantile(p)
    cuts = np.r_[-np.inf, quantile(np.arange(1, 8) / 8), np.inf]
    match kind:
        case "complete":
            return observations(x)
        case "type2" | "random":
            end = np.sort(x)[int(0.8 * n)] if kind == "type2" else quantile(other**0.3)
            return observations(np.minimum(x, end), x <= end)
        case "left":
            limit = quantile(np.where(other < 0.5, 0.1, 0.3))
            return observations(lower=np.where(x < limit, -np.inf, x), upper=np.maximum(x, limit))
        case "interval":
            start = np.floor(6 * p + other) - other
            ends = quantile(np.array([start, start + 1]) / 6)
            return observations(lower=ends[0], upper=ends[1])
        case "truncated":
            return observations(
                quantile(other / 3 + p * (1 - other / 3)), entry=quantile(other / 3)
            )
        case "window":
            return observations(
                quantile(0.05 + 0.9 * p), entry=quantile(0.05), ceiling=quantile(0.95)
            )
    counts = np.histogram(x, cuts)[0]
    return observations(lower=cuts[:-1], upper=cuts[1:], count=counts)


def _minus_loglik(law, arguments, data):
    ends = [np.maximum(data.lower, data.entry), np.minimum(data.upper, data.ceiling)]
    sf, exact = law.sf([*ends, data.entry, data.ceiling], *arguments), data.lower == data.upper
    terms = np.log(sf[0] - sf[1])
    terms[exact] = law.logpdf(data.lower[exact], *arguments)
    if (sf[2] - sf[3]).min() < 1e-6:  # rounding would pass for a gain
        return np.inf
    return -np.sum((data.count * (terms - np.log(sf[2] - sf[3])))[data.count > 0])


def _minus_log_spacings(law, arguments, data):
    failed = np.sort(data.lower[data.lower == data.upper])
    logs = np.log(np.diff(np.r_[0, law.cdf(failed, *arguments), 1]))
    tied = np.flatnonzero(np.diff(failed) == 0) + 1
    logs[tied] = law.logpdf(failed[tied], *arguments)
    return -logs.sum() - law.logsf(data.lower[data.upper == np.inf], *arguments).sum()


def _of_levels(distance):
    def objective(law, arguments, data):
        n = len(data.lower)
        return distance(law.cdf(np.sort(data.lower), *arguments), np.arange(1, n + 1), n)

    return objective


OBJECTIVES = {
    "mle": _minus_loglik,
    "mps": _minus_log_spacings,
    "least_squares": _of_levels(lambda u, i, n: np.sum((u - i / (n + 1)) ** 2)),
    "weighted_least_squares": _of_levels(
        lambda u, i, n: np.sum((n + 1) ** 2 * (n + 2) / (i * (n - i + 1)) * (u - i / (n + 1)) ** 2)
    ),
    "cvm": _of_levels(lambda u, i, n: np.sum((u - (2 * i - 1) / (2 * n)) ** 2)),
    "anderson_darling": _of_levels(
        lambda u, i, n: -np.sum((2 * i - 1) * (np.log(u) + np.log1p(-u[::-1]))) / n
    ),
}


@np.errstate(all="ignore")
def cost(name, method, data, parameters):
    found = OBJECTIVES[method](*LAWS[name][1](*map(np.float64, parameters)), data)
    return found if np.isfinite(found) else 1e10


def moved(name, parameters, by):
    """By so much on the log scale, or for a real parameter in its own units."""
    is_real = [x in REAL and name != "scipy.invgauss" for x in LAWS[name][0]]
    return np.where(is_real, parameters + by, parameters * np.exp(by))


def search(name, method, data, starts, free=None):
    """The lowest cost, and where: a simplex search from each start, over the `free` parameters."""
    results = []
    for start in map(np.array, starts):
        basis = np.eye(len(start))[slice(None) if free is None else free]
        simplex = 0.2 * np.vstack([np.zeros(len(basis)), np.eye(len(basis))])
        found = optimize.minimize(
            lambda by, start=start, basis=basis: cost(
                name, method, data, moved(name, start, by @ basis)
            ),
            simplex[0],
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-8, "maxfev": 600},
        )
        results.append((found.fun, moved(name, start, found.x @ basis)))
    return min(results, key=lambda each: each[0])


def standard_errors(name, data, parameters):
    """From a central-difference Hessian."""
    at = np.array(parameters)
    steps = np.diag(moved(name, at, np.full(len(at), 1e-4)) - at)

    def second(a, b):
        corners = (
            s * t * cost(name, "mle", data, at + s * a + t * b) for s in (1, -1) for t in (1, -1)
        )
        return sum(corners) / (4 * a.sum() * b.sum())

    return np.sqrt(np.diag(np.linalg.inv([[second(a, b) for b in steps] for a in steps])))
