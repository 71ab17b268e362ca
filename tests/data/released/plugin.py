"""Every plug-in hook of version 1.0, under names that a later built-in is likely to take."""

import numpy as np
from scipy import special

from estimators import (
    Estimate,
    Failure,
    Family,
    Grouped,
    RightCensored,
    Standard,
    estimator,
    family,
    fit,
    observations,
)
from pipeline import Scheme, scheme


@family
class Gamma(Family):
    parameters = ("power", "rate")

    def log_pdf(self, x, k, b):
        return k * np.log(b) + (k - 1) * np.log(x) - b * x - special.gammaln(k)

    def log_sf(self, x, k, b):
        return np.log(special.gammaincc(k, b * x))

    def quantile(self, p, k, b):
        return special.gammaincinv(k, p) / b


@family(name="frechet", log=True)
class Student5(Standard):
    def log_pdf(self, z):
        return np.log(8 / (3 * np.pi * np.sqrt(5))) - 3 * np.log1p(z**2 / 5)

    def log_sf(self, z):
        return np.log(special.stdtr(5, -z))

    def quantile(self, p):
        return special.stdtrit(5, p)


@scheme
class Inspection(Scheme):
    data = "interval"
    every: float = 1.0

    def observe(self, source):
        visit = np.ceil(source.lifetimes() / self.every)
        return observations(lower=(visit - 1) * self.every, upper=visit * self.every)


@scheme
class Hybrid(Scheme):
    def observe(self, source):
        life, uniform = source.lifetimes_and_uniforms()
        end = source.population.quantile(0.9) * (uniform + source.rng.random((source.size, 1)))
        return RightCensored.sorted(np.minimum(life, end), life <= end)


@scheme
class Losses(Scheme):
    data = "grouped"
    cuts: tuple[float, ...] = (1, 2, 3)

    def observe(self, source):
        classes = np.searchsorted(self.cuts, source.lifetimes())[..., None]
        return Grouped([0, *self.cuts, np.inf], (classes == np.arange(len(self.cuts) + 1)).sum(1))


@estimator(batched=True, data="any")
def mps(samples, family):
    return fit(samples, family)


@estimator(data="any")
def bayes(sample, family, rng, truth, *, interval: int = 1, fixed: float = 0.0, r: int = 1):
    seen = sample.intervals()
    if seen.count.sum() * rng.random() < 2:
        return Failure("no_estimate", "by chance")
    parameters = [truth[name] for name in family.parameters]
    value = family.quantile(0.5, *parameters) + interval * r * rng.normal() + fixed
    error = abs(family.log_pdf(np.array(1.0), *parameters) + family.log_sf(1.0, *parameters))
    return Estimate({"q0.5": value}, se={"q0.5": error})


@estimator("cox", batched=True, data="any")
def joint(samples, family):
    found = fit(samples, family)
    values = {name: found[name] for name in family.parameters}
    first, second = (found.se[name] for name in family.parameters)
    failed = {Failure("not_converged", "no fit"): found.status != "ok"}
    return Estimate(values, {}, np.array([first, 0 * first + 0.3, second]), failed)
