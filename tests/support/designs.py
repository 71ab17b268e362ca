"""Samples of a design, and their comparison with a literal simulation."""

import numpy as np
from scipy import stats

from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

WEIBULL = {"family": "weibull", "shape": 1.5, "scale": 10}


def sampler_of(study_file, factors, covariates=None, estimators=None, **keys):
    estimators = estimators or {"mle": "mle"}
    factors = {name: x for name, x in (WEIBULL | factors).items() if x is not None}
    keys |= {"estimators": estimators, "baseline": next(iter(estimators))}
    study = load_study(study_file(factors=factors, covariates=covariates or {}, **keys)).study
    return Sampler(study, study.scenarios[0])


def features(lower, upper, entry, ceiling, z, count=1):
    """Return statistics of each sample of positive lifetimes, whatever the order of its units."""
    lower, entry, failed = np.maximum(lower, 0), np.maximum(entry, 0), upper < np.inf
    terms = [lower, lower**2, np.where(failed, upper, 0), failed, lower == upper, entry]
    terms += [entry * lower, np.where(ceiling < np.inf, ceiling, 0), z, z * lower, z * failed]
    sums = np.array([(count * each).sum(axis=1) for each in terms])
    return np.vstack([sums, np.where(count * np.ones_like(lower) > 0, lower, 0).max(axis=1)]).round(
        8
    )


def features_of(samples):
    seen = samples.intervals()
    z = seen.covariates.get("z", np.zeros_like(seen.lower))
    return features(seen.lower, seen.upper, seen.entry, seen.ceiling, z, seen.count)


def assert_same_law(ours, theirs):
    for index, (own, other) in enumerate(zip(ours, theirs, strict=True)):
        assert stats.ks_2samp(own, other, method="asymp").pvalue > 1e-4, f"feature {index}"


def assert_is_literally(samples, experiment, count=1200):
    """`experiment(rng)` returns (lower, upper, entry, ceiling, z) for each unit of one sample."""
    rng = np.random.default_rng(0)
    literal = np.moveaxis([experiment(rng) for _ in range(count)], 2, 0)
    assert_same_law(features_of(samples), features(*literal))
