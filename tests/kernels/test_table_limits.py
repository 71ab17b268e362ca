"""A table in a window has an estimate exactly where a minimum lies short of the limit."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import grouped_reference as reference

from estimators import Grouped
from estimators.contract.evaluate import evaluate
from estimators.contract.method import METHODS
from estimators.families import FAMILIES


@np.errstate(all="ignore")
def fitted(method, family, bounds, counts):
    """Each row's mu and sigma, which are NaN where there is no estimate."""
    table = Grouped(np.array(bounds), np.atleast_2d(counts))
    found = evaluate(METHODS[method], table, FAMILIES[family], {}, rng=None)
    assert all(failure.status == "no_estimate" for failure in found.failures)
    lost = np.any([np.zeros(len(table), bool), *found.failures.values()], axis=0)
    return np.where(lost, np.nan, [found.values["mu"], found.values["sigma"]])


@pytest.mark.parametrize(("family", "power"), [("lognormal", -0.4), ("weibull", 0.5)])
def test_an_estimate_exists_where_the_score_at_the_limit_points_inwards(family, power):
    """Near the power law x^k the density is x^k·(1 − e·g), with g = ln² x or (2x^k − constant).

    So the score in e is minus the mean of g over the observed classes, less its mean in the window.
    """
    bounds = np.linspace(1, 40, 13)
    shares = np.diff(bounds**power)
    counts = np.random.default_rng(3).multinomial(300, shares / shares.sum(), 150)
    nodes, weights = special.roots_legendre(30)
    low, high = np.log(bounds[:-1, None]), np.log(bounds[1:, None])
    y = low + (high - low) * (nodes + 1) / 2

    def score(observed):
        def mass(k):
            return np.exp(k * y) * weights * (high - low)

        def loss(k):
            return -observed @ np.log(mass(k).sum(axis=1) / mass(k).sum())

        k = optimize.minimize_scalar(loss, bounds=(-2, 2), options={"xatol": 1e-10}).x
        weighted = mass(k) * (y * y if family == "lognormal" else np.exp(k * y))
        within = weighted.sum(axis=1) / mass(k).sum(axis=1)
        return weighted.sum() / mass(k).sum() - observed @ within / observed.sum()

    scores = np.array([score(row) for row in counts])
    clear, exists = np.abs(scores) > 1e-4, np.isfinite(fitted("mle", family, bounds, counts)[0])
    assert 40 < exists.sum() < 110
    assert exists[clear].tolist() == (scores[clear] > 0).tolist()


@pytest.mark.parametrize(
    ("bounds", "counts"),
    [
        ([1, 2, 3, 4, 5, 6], [0, 75, 24, 0, 1]),
        ([1, 2, 4, 8, 16, 32], [1, 30, 69, 0, 0]),  # its valley turns steeply
    ],
)
@np.errstate(all="ignore")
def test_a_lumpy_table_keeps_its_minimum_short_of_the_limit(bounds, counts):
    bounds, counts = np.array(bounds, float), np.array(counts)

    def distance(point):
        cdf = stats.logistic.cdf(np.log(bounds), point[0], np.exp(point[1]))
        return reference.OBJECTIVES["least_squares"](counts, np.diff(cdf) / np.ptp(cdf))

    start = optimize.brute(distance, [np.log(bounds[[0, -1]]), (-5, 1)], finish=None)
    best = optimize.minimize(distance, start, method="Nelder-Mead", tol=1e-10).x
    found = fitted("least_squares", "loglogistic", bounds, counts)[:, 0]
    assert found == pytest.approx([best[0], np.exp(best[1])], rel=1e-5)


def test_a_search_beside_its_valley_claims_no_limit():
    """Three classes and two parameters fit exactly. The narrow one makes the valley narrow."""
    bounds, counts = [1.0004785, 1.05505862, 1.05849033, 1.11312731], np.array([87, 7, 106])
    mu, sigma = fitted("mle", "lognormal", bounds, counts)[:, 0]
    cdf = stats.norm.cdf(np.log(bounds), mu, sigma)
    assert np.diff(cdf) / np.ptp(cdf) == pytest.approx(counts / 200, abs=1e-7)
