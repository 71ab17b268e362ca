import numpy as np
import pytest
from scipy import stats
from support import scipy_reference as reference

from estimators import fit, observations

X = np.array([0.4, 1.1, 1.3, 2.0, 2.2, 3.5, 3.9])  # the 7 failures of 10
TYPE2 = observations(np.r_[X, 3.9, 3.9, 3.9], np.arange(10) < 7)
P = (np.arange(7) + 0.5) / 10


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, [1] * 7),
        ({"weights": "increasing", "w": 7}, [1, 2, 3, 4, 5, 6, 7]),
        ({"weights": "decreasing", "w": 4}, [4, 3.5, 3, 2.5, 2, 1.5, 1]),
        ({"weights": "symmetric", "w": 4}, [1, 2, 3, 4, 4, 2.5, 1]),  # 3.5 rounds to even
        ({"weights": "right_skewed", "w": 6}, [1, 6, 5, 4, 3, 2, 1]),
        ({"weights": "left_skewed", "w": 5}, [1, 2, 3, 4, 5, 5, 1]),
        ({"peak": 0.45, "w": 4}, [1, 2.5, 4, 4, 3, 2, 1]),
    ],
)
@pytest.mark.parametrize("family", reference.STANDARD)
def test_weighted_line(family, options, weights):
    z, y = reference.STANDARD[family].ppf(P), reference.on_scale(family, X)
    found = fit(TYPE2, family, "graphical", **options)
    assert (found["sigma"], found["mu"]) == pytest.approx(np.polyfit(z, y, 1, w=np.sqrt(weights)))


@pytest.mark.parametrize(
    ("position", "a"), [("blom", 0.375), ("mean", 0), ("median", 0.3), (0.4, 0.4)]
)
def test_plotting_positions(position, a):
    z = stats.norm.ppf((np.arange(1, 8) - a) / (11 - 2 * a))
    found = fit(TYPE2, "normal", "graphical", position=position)
    assert (found["sigma"], found["mu"]) == pytest.approx(np.polyfit(z, X, 1))


@pytest.mark.parametrize("family", ["normal", "logistic", "sev", "lev"])
def test_gls_matches_the_dense_formula(family):
    law = reference.STANDARD[family]
    z = law.ppf(P)
    covariance = (
        np.minimum.outer(P, P) * (1 - np.maximum.outer(P, P)) / np.outer(law.pdf(z), law.pdf(z))
    )
    design = np.column_stack([np.ones(7), z])
    weighted = np.linalg.solve(covariance, design).T
    found = fit(TYPE2, family, "gls")
    assert (found["mu"], found["sigma"]) == pytest.approx(
        np.linalg.solve(weighted @ design, weighted @ X)
    )


@pytest.mark.parametrize(
    ("method", "options"), [("gls", {}), ("graphical", {"weights": "symmetric"})]
)
def test_type1_uses_the_same_plot_as_type2(method, options):
    later = observations(np.r_[X, 5, 5, 5], np.arange(10) < 7)
    expected = fit(TYPE2, "sev", method, **options).estimates
    assert fit(later, "sev", method, **options).estimates == pytest.approx(expected)


def test_adjusted_ranks_with_ties_worked_on_paper():
    # In order: 2, 3, 3+, 5, 5, 7+, with a failure before a suspension at a tie.
    # Ranks 1 and 2; then the step is (7 − 2)/(1 + 3) = 1.25, which gives 3.25 and 4.5.
    found = fit(observations([5, 3, 7, 2, 3, 5], [1, 0, 0, 1, 1, 1]), "weibull", "ls_adjusted")
    p = (np.array([1, 2, 3.25, 4.5]) - 0.3) / 6.4
    slope, intercept = np.polyfit(np.log([2, 3, 5, 5]), np.log(-np.log(1 - p)), 1)
    assert (found["shape"], found["rate"]) == pytest.approx((slope, np.exp(intercept)))


def test_adjusted_equals_naive_on_complete_data():
    x = reference.draw("weibull", np.random.default_rng(0), (20, 15))
    adjusted, naive = (fit(x, "weibull", method) for method in ("ls_adjusted", "ls_naive"))
    assert adjusted["shape"] == pytest.approx(naive["shape"])
    assert adjusted["scale"] == pytest.approx(naive["scale"])


def test_adjusted_is_consistent_where_naive_is_not():
    rng = np.random.default_rng(1)
    life, end = 2 * rng.weibull(1.5, 200_000), rng.uniform(1, 3, 200_000)
    data = observations(np.minimum(life, end), life <= end)
    adjusted, naive = (fit(data, "weibull", method) for method in ("ls_adjusted", "ls_naive"))
    assert (adjusted["shape"], adjusted["scale"]) == pytest.approx((1.5, 2), rel=0.02)
    assert naive["scale"] < 1.7


@pytest.mark.parametrize("method", ["graphical", "gls", "ls_adjusted"])
@pytest.mark.parametrize("event", [[0, 0, 0, 0], [0, 1, 0, 0], [0, 1, 1, 0]])
def test_a_line_needs_two_distinct_failures(method, event):
    assert fit(observations([1, 2, 2, 3], event), "weibull", method).status == "no_estimate"
