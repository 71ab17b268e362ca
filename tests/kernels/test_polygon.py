import tracemalloc

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import scipy_reference as reference

from estimators import confidence_set


def constraints(family, x, level):
    """(y, l, u), with mu + sigma·l ≤ y ≤ mu + sigma·u."""
    n, law = len(x), reference.STANDARD[family]
    d, i = stats.kstwo.ppf(level, n), np.arange(1, n + 1)
    ends = (law.ppf(np.clip(p, 0, 1)) for p in (i / n - d, (i - 1) / n + d))
    return reference.on_scale(family, np.sort(x)), *ends


def extremes(rows, limits, direction):
    """The range of direction·(a, b) over rows·(a, b) ≤ limits with b ≥ 0; NaN if that is empty."""
    found = []
    for sign in (1, -1):
        result = optimize.linprog(
            sign * np.array(direction),
            rows,
            limits,
            bounds=[(None, None), (0, None)],
            options={"presolve": False},
        )
        found.append({0: sign * (result.fun or 0), 2: np.nan, 3: -sign * np.inf}[result.status])
    return np.array(found)


def linear_programmes(family, x, level):
    y, lower, upper = constraints(family, x, level)
    below, above = np.isfinite(lower), np.isfinite(upper)
    ones = np.r_[np.ones(below.sum()), -np.ones(above.sum())]
    z, ys = np.r_[lower[below], -upper[above]], np.r_[y[below], -y[above]]
    in_mu_sigma = np.column_stack([ones, z]), ys
    in_intercept_slope = -np.column_stack([ones, ys]), -z
    return in_mu_sigma, in_intercept_slope


def draw(family, rng):
    n, style = int(rng.choice([1, 2, 3, 4, 5, 6, 8, 12, 30, 60])), rng.integers(4)
    y = reference.STANDARD[family].rvs(size=n, random_state=rng)
    if style == 1:
        y = np.round(y * rng.choice([0.4, 1, 2]))
    if style == 2:
        y += 25 * (rng.random(n) < 0.5)
    return np.exp(y) if family in reference.LOG_FAMILIES else y


@pytest.mark.parametrize("family", reference.STANDARD)
def test_limits_match_linear_programming(family):
    rng, law, extents = np.random.default_rng(len(family)), reference.STANDARD[family], set()
    for case in range(60):
        x, level = draw(family, rng), rng.choice([0.5, 0.8, 0.95, 0.99])
        found = confidence_set(x, family, "kolmogorov", level=level)
        plane, other_plane = linear_programmes(family, x, level)
        sigma = extremes(*plane, [0, 1])
        extents.add(found.extent)
        if not sigma[1] > 1e-12:
            assert found.extent == "empty", case
            assert np.isnan(found.interval("q0.5")).all()
            continue
        assert found.extent == ("unbounded" if np.isinf(sigma[1]) else "bounded"), case
        assert found.interval("sigma") == pytest.approx(sigma), case
        assert found.interval("mu") == pytest.approx(extremes(*plane, [1, 0])), case
        p, at = rng.uniform(0.02, 0.98), rng.choice([0.3, 1.0, 2.5])
        expected = extremes(*plane, [1, law.ppf(p)])
        if np.abs(expected[np.isfinite(expected)]).max(initial=0) < 700:
            assert reference.on_scale(family, found.quantile_band(p)[0]) == pytest.approx(
                expected
            ), case
        expected = law.cdf(extremes(*other_plane, [1, float(reference.on_scale(family, at))]))
        assert found.cdf_band(at)[0] == pytest.approx(expected, abs=1e-9), case
    assert extents == {"bounded", "unbounded", "empty"}


@pytest.mark.parametrize("family", reference.LOG_FAMILIES)
def test_mean_limits_match_a_scan_over_sigma(family):
    log_mgf = {
        "lognormal": lambda s: s**2 / 2,
        "loglogistic": lambda s: np.where(
            s < 1, special.gammaln(1 + s) + special.gammaln(1 - s), np.inf
        ),
        "weibull": lambda s: special.gammaln(1 + s),
    }[family]
    rng = np.random.default_rng(4)
    for case in range(60):
        x = draw(family, rng) ** 0.3
        found = confidence_set(x, family, "kolmogorov")
        if found.extent == "empty":
            continue
        y, lower, upper = constraints(family, x, 0.95)
        low, high = found.interval("sigma")
        sigma = np.geomspace(max(low, 1e-9), min(high, 1e3), 20_000)
        sigma = np.r_[sigma, np.maximum(found.boundary()[:, 1], 1e-9)]
        floor, ceiling = (y - sigma[:, None] * upper).max(1), (y - sigma[:, None] * lower).min(1)
        expected = (floor + log_mgf(sigma)).min(), (ceiling + log_mgf(sigma)).max()
        with np.errstate(over="ignore"):
            expected = np.exp(expected[0]), np.inf if np.isinf(high) else np.exp(expected[1])
        assert found.interval("mean") == pytest.approx(expected, rel=1e-5), case


def test_membership_is_kolmogorovs_test():
    rng = np.random.default_rng(0)
    x = rng.weibull(2, (300, 12))
    accepted = stats.kstest(x, stats.weibull_min(1.3, scale=1.5).cdf, axis=1).pvalue >= 0.05
    assert 0.2 < accepted.mean() < 0.9
    assert (
        confidence_set(x, "weibull", "kolmogorov").contains(shape=1.3, scale=1.5) == accepted
    ).all()


def test_the_polygons_corners_lie_on_two_constraints():
    x = np.random.default_rng(1).normal(size=25)
    y, lower, upper = constraints("normal", x, 0.95)
    corners = confidence_set(x, "normal", "kolmogorov").boundary()
    assert len(corners) >= 4
    for mu, sigma in corners:
        slack = np.r_[y - mu - sigma * lower, mu + sigma * upper - y]
        assert slack.min() > -1e-12
        assert (slack < 1e-12).sum() == 2


@pytest.mark.parametrize("smooth", [False, True])
def test_a_large_sample_takes_linear_memory(smooth):
    n = 100_000
    x = (
        -np.log1p(-(np.arange(n) + 0.5) / n)
        if smooth
        else np.random.default_rng(0).exponential(size=n)
    )
    tracemalloc.start()
    found = confidence_set(x, "weibull", "kolmogorov")
    limits = [found.interval(target) for target in ("shape", "mean", "rate")]
    found.quantile_band(np.arange(1, 20) / 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(0.95 < low < 1 < high < 1.05 for low, high in limits)
    assert peak < 1500 * n


def test_the_sign_of_a_zero_does_not_matter():
    signed = np.array([-1, -1, 0, -0.0, -0.0, -0.0, 0, -0.0, 1, 1, 1, 1])
    first, second = (confidence_set(x, "normal", "kolmogorov") for x in (signed, signed + 0.0))
    assert first.cdf_band([-1, 1]) == pytest.approx(second.cdf_band([-1, 1]))
