"""Every plug-in hook of version 1.1, some under names that a later built-in is likely to take."""

import numpy as np

from censim import (
    Estimate,
    Family,
    Mechanism,
    RightCensored,
    Scheme,
    estimator,
    family,
    fit,
    mechanism,
    observations,
    scheme,
    target,
)


@family(name="gompertz_free")
class Kumaraswamy(Family):
    parameters = {"a": "positive", "b": (0, 50)}  # noqa: RUF012
    support = (0, 1)

    def pdf(self, x, a, b):
        return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)

    def cdf(self, x, a, b):
        return 1 - (1 - x**a) ** b

    def starting_guess(self, typical):
        return 1 + 0 * typical, 1 / typical


@target(range="positive")
def cv(distribution):
    return distribution["sd"] / distribution["mean"]


@target("odds")
def log_odds(distribution):
    return distribution.log_sf(0.5) - distribution.log_pdf(distribution.quantile(0.5))


@scheme
class Custom(Scheme):
    takes_covariates = True
    end: float = 0.9
    by: int = 1

    def check(self, population, n):
        assert population["q0.5"] > 0

    def observe(self, source):
        life, end = source.ordered(source.lifetimes()), source.planned.quantile(self.end)
        return RightCensored(np.minimum(life, end), life <= end)


@scheme
class Visited(Scheme):
    data = "any"
    takes_covariates = True
    visit_gap: float = 0.25

    def observe(self, source):
        visit = np.ceil(source.population.within(0.05, np.inf, source.uniforms()) / self.visit_gap)
        lower, upper = (visit - 1) * self.visit_gap, visit * self.visit_gap
        return observations(lower=lower, upper=upper, entry=0 * lower + 0.05)

    def censored_share(self, samples):
        return np.ones(len(samples))


@estimator(data="any", covariates=True)
def kaplan_meier(sample, family, *, level: float = 0.95, start: float = 0, at_limit: float = 0):
    found = fit(sample, family)
    return Estimate(
        {"q0.5": found["q0.5"] + start + at_limit},
        interval={"q0.5": tuple(found.interval("q0.5", "log_wald", level))},
        p_value={"q0.5": 0.5},
    )


@mechanism
class Trial(Mechanism):
    n: int
    effect: float = 0.0

    def draw(self, rng):
        return rng.normal(self.effect, 1, self.n)

    def truth(self):
        return {"effect": self.effect}


@estimator(data="trial")
def empirical(sample, *, adjust: float = 1.0, preprocess: bool = False):
    centre = np.median(sample) if preprocess else sample.mean()
    error = sample.std(ddof=1) / len(sample) ** 0.5
    return Estimate({"effect": adjust * centre}, se={"effect": error})
