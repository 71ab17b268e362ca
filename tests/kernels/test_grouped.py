from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import data as files
from support import grouped_reference as reference
from support import scipy_reference

from estimators import Grouped, InputError, fit, observations
from estimators.contract.evaluate import evaluate
from estimators.contract.method import METHODS
from estimators.families import FAMILIES
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

EXPECTED = list(pd.read_csv(files.DATA / "expected_grouped.csv").itertuples())
LAWS = {
    "weibull": (stats.weibull_min(0.7, scale=20_000), {"shape": 0.7, "scale": 20_000}),
    "lognormal": (stats.lognorm(1.5, scale=np.exp(9)), {"mu": 9, "sigma": 1.5}),
    "loglogistic": (stats.fisk(2, scale=np.exp(9)), {"mu": 9, "sigma": 0.5}),
    "pareto": (stats.lomax(2.5, scale=30_000), {"shape": 2.5, "scale": 30_000}),
    "normal": (stats.norm(2e4, 1.5e4), {"mu": 2e4, "sigma": 1.5e4}),
    "logistic": (stats.logistic(2e4, 9e3), {"mu": 2e4, "sigma": 9e3}),
    "sev": (stats.gumbel_l(3e4, 2e4), {"mu": 3e4, "sigma": 2e4}),
    "lev": (stats.gumbel_r(1e4, 1e4), {"mu": 1e4, "sigma": 1e4}),
}
BOUNDS = np.array([1000, 3000, 8000, 15_000, 30_000, 60_000, np.inf])


def table(bounds, counts):
    return observations(lower=bounds[:-1], upper=bounds[1:], count=counts, entry=bounds[0])


@np.errstate(all="ignore")
def run(method, samples, family, **options):
    return evaluate(METHODS[method], samples, FAMILIES[family], options, rng=None)


@cache
def study(name):
    return load_study(name).study


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: "-".join(row[1:5]))
def test_reference_fits(row):
    found = fit(files.observations(files.dataset(row.file)), row.family, row.method)
    assert found[row.target] == pytest.approx(row.value, rel=2e-5)


@pytest.mark.parametrize("method", reference.OBJECTIVES)
@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("limit", [np.inf, 100_000])
def test_exact_expected_counts_give_the_truth(limit, family, method):
    (law, truth), bounds = LAWS[family], np.minimum(BOUNDS, limit)
    found = run(method, Grouped(bounds, -1000 * np.diff(law.sf(bounds))[None]), family)
    assert not found.failures
    assert {name: found.value_of(name, FAMILIES[family])[0] for name in truth} == pytest.approx(
        truth, rel=1e-7
    )


@pytest.mark.parametrize("method", reference.OBJECTIVES)
@pytest.mark.parametrize("side", [1, -1])
def test_a_window_far_in_the_tail_does_not_cancel(side, method):
    bounds = np.sort(side * (40 + np.arange(9) / 60))
    counts = 1e4 * reference.conditional(stats.norm.logsf(side * bounds))
    found = run(method, Grouped(bounds, counts[None]), "normal").values
    assert (found["mu"][0], found["sigma"][0]) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize("method", reference.OBJECTIVES)
@pytest.mark.parametrize("family", scipy_reference.LOG_FAMILIES)
@pytest.mark.parametrize("counts", [[1e7, 30, 4], [2, 1e9, 1], [3, 20, 1e7]])
def test_one_class_may_hold_nearly_every_unit(counts, family, method):
    """Three classes are fitted exactly, so the line passes through both bounds."""
    law, n = scipy_reference.STANDARD[family], sum(counts)
    first, second = law.ppf(counts[0] / n), law.isf(counts[2] / n)
    sigma = np.log(2) / (second - first)
    found = fit(table(np.array([0, 1, 2, np.inf]), counts), family, method)
    assert (found["mu"], found["sigma"]) == pytest.approx((-sigma * first, sigma), rel=1e-6)


@pytest.mark.parametrize("method", reference.OBJECTIVES)
@pytest.mark.parametrize("irregular", [False, True])
def test_a_warranty_table_with_few_failures_gives_the_truth(irregular, method):
    bounds = np.array([0, 1, 2, 3, 4, np.inf])
    below = stats.weibull_min.cdf(bounds, 1.5, scale=5000)
    samples = Grouped(bounds, 1e7 * np.diff(below)[None], irregular=irregular)
    found = fit(samples, "weibull", method)
    assert (found["shape"][0], found["scale"][0]) == pytest.approx((1.5, 5000), rel=1e-6)


@pytest.mark.parametrize("method", [*reference.OBJECTIVES, "moments", "percentile_matching"])
@pytest.mark.parametrize("family", ["weibull", "lognormal", "pareto"])
def test_the_currency_unit_does_not_matter(family, method):
    bounds, counts = (
        np.array([0, 10, 20, 50, 100, 200, 1000, 5e3, 1e7]),
        [30, 18, 25, 12, 0, 13, 2, 0],
    )
    base, *others = (
        fit(table(bounds * unit, counts), family, method)["q0.5"] / unit
        for unit in (1, 1e-200, 1e200)
    )
    assert others == pytest.approx([base, base], rel=1e-8)


@pytest.mark.parametrize("method", reference.OBJECTIVES)
@pytest.mark.parametrize(
    ("name", "as_truncated"),
    [("grouped_limited", True), ("grouped_limited", False), ("grouped_deductible", False)],
)
def test_fits_and_boundaries_agree_with_a_multi_start_search(name, as_truncated, method):
    rng, scenarios = np.random.default_rng(len(method)), study(name).scenarios
    small = [each for each in scenarios if each.design.n == 100]
    for scenario in [*rng.choice(scenarios, 3), *rng.choice(small, 3)]:
        samples, family = Sampler(study(name), scenario).draw(0)[:300], scenario.design.family
        found = run(method, samples, family, as_truncated=as_truncated)
        assert all(failure.status == "no_estimate" for failure in found.failures)
        lost = np.any([np.zeros(300, bool), *found.failures.values()], axis=0)
        first, second = found.values.values()
        seen = samples.as_truncated() if as_truncated else samples
        # One fit on the boundary, and the fit that came nearest to it.
        for row in [*np.flatnonzero(lost)[:1], np.where(lost, 0, second).argmax()]:
            problem = method, family, seen.bounds, seen.counts[row].astype(float)
            searched, limit = reference.search(*problem), reference.at_boundary(*problem)
            ours = limit if lost[row] else reference.value(*problem, (first[row], second[row]))
            assert ours <= min(searched, limit) + 1e-6, (str(scenario), row)


@pytest.mark.parametrize("name", ["grouped_limited", "grouped_deductible"])
def test_correctly_specified_fits_converge(name):
    for scenario in study(name).scenarios[::7]:
        samples = Sampler(study(name), scenario).draw(0)[:100]
        for method in reference.OBJECTIVES:
            statuses = {
                failure.status for failure in run(method, samples, scenario.design.family).failures
            }
            assert statuses <= {"no_estimate"}, str(scenario)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "pareto"])
def test_mle_variance_is_the_inverse_fisher_information(family):
    n, truth = (
        100_000,
        {"weibull": (9.9, 1.4), "lognormal": (9, 1.5), "pareto": (2.5, 30_000)}[family],
    )

    def p(parameters):
        return reference.conditional(reference.log_tail(family, BOUNDS, *parameters))

    steps = 1e-6 * np.diag(truth)
    slopes = np.array([(p(truth + h) - p(truth - h)) / (2 * h.sum()) for h in steps])
    expected = np.diag(np.linalg.inv(n * (slopes / p(truth)) @ slopes.T))
    found = run(
        "mle", Grouped(BOUNDS, np.random.default_rng(0).multinomial(n, p(truth), 10_000)), family
    )
    assert [x.var() for x in found.values.values()] == pytest.approx(
        expected, rel=4 * np.sqrt(2 / 10_000)
    )
    assert (found.root**2).sum(axis=1).mean(axis=1) == pytest.approx(expected, rel=0.01)


def test_moments_worked_on_paper():
    # Midpoints 1, 3 and, for the open class, 20: m₁ = 3.5 and m₂ = 43.3. The gap is a class of 0.
    data = observations(lower=[0, 2, 20], upper=[2, 4, None], count=[6, 3, 1])
    variance = np.log(43.3) - 2 * np.log(3.5)
    expected = {"mu": np.log(3.5) - variance / 2, "sigma": np.sqrt(variance)}
    assert fit(data, "lognormal", "moments").estimates == pytest.approx(expected)
    shape = 2 * (43.3 - 3.5**2) / (43.3 - 2 * 3.5**2)
    assert fit(data, "pareto", "moments").estimates == pytest.approx(
        {"shape": shape, "scale": (shape - 1) * 3.5}
    )
    weibull = fit(data, "weibull", "moments")
    law = stats.weibull_min(weibull["shape"], scale=weibull["scale"])
    assert (law.moment(1), law.moment(2)) == pytest.approx((3.5, 43.3))


def test_pareto_moments_need_a_heavy_tail():
    assert fit(table(np.arange(4.0), [3, 4, 3]), "pareto", "moments").status == "no_estimate"


@pytest.mark.parametrize("family", ["weibull", "lognormal", "pareto"])
def test_percentile_matching_passes_through_two_bounds(family):
    found = fit(
        table(np.array([0, 1, 2, 10, 20, np.inf]), [30, 20, 24, 16, 10]),
        family,
        "percentile_matching",
    )
    assert (found["q0.3"], found["q0.74"]) == pytest.approx((1, 10))


@pytest.mark.parametrize("method", reference.OBJECTIVES)
@pytest.mark.parametrize("counts", [[0, 9, 0, 0, 0, 0], [0, 0, 4, 5, 0, 0], [0, 0, 0, 0, 0, 9]])
def test_one_or_two_neighbouring_classes_have_no_estimate(counts, method):
    assert fit(table(BOUNDS, counts), "weibull", method).status == "no_estimate"


@pytest.mark.parametrize(
    ("family", "method", "bounds", "counts", "expected"),
    [
        (
            "weibull",
            "least_squares",
            [2, 24, 27, 71, 121, 218],
            [2, 7, 0, 0, 1, 2],
            (3.24611, 0.054627),
        ),
        (
            "lognormal",
            "cvm",
            [0, 1192, 1197, 1478, 1480, 1484, 1629],
            [0, 1, 2, 0, 1, 1, 0],
            (7.29724, 0.0067996),
        ),
        (
            "logistic",
            "cvm",
            [27, 29, 48, 140, 148, 150, 233],
            [81, 202, 2, 578, 17, 2, 118],
            (142.821, 3.11587),
        ),
    ],
)
def test_a_steep_fit_through_one_class_can_be_the_best(family, method, bounds, counts, expected):
    """The values are from a multi-start simplex search."""
    found = fit(table(np.r_[bounds, np.inf], counts), family, method)
    assert (found["mu"], found["sigma"]) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("method", reference.OBJECTIVES)
def test_a_level_table_is_a_limit_of_the_doubly_truncated_pareto(method):
    data = table(np.array([3, 7, 22, 25, 64, 68]), [1, 0, 1, 2, 1])
    assert fit(data, "pareto", method, as_truncated=True).status == "no_estimate"


def test_overlapping_intervals_are_not_a_table():
    with pytest.raises(InputError, match=r"overlap\. Methods that apply: mle, turnbull, bayes\."):
        fit(observations(lower=[0, 1, 5], upper=[2, 3, 6]), "weibull", "cvm")


def test_least_squares_fits_one_cluster_where_that_is_better_than_both():
    bounds = np.r_[0, np.geomspace(2, 200, 11), np.inf]
    share = np.array([0, 5, 40, 10, 0, 0, 0, 0, 10, 25, 10, 0]) / 100
    found = fit(Grouped(bounds, 100 * share), "lognormal", "least_squares")

    def distance(mu, sigma):
        cdf = stats.lognorm.cdf(bounds, sigma[..., None], scale=np.exp(mu)[..., None])
        return ((np.diff(cdf) - share) ** 2).sum(axis=-1)

    grid = np.meshgrid(np.linspace(0, 6, 300), np.geomspace(0.05, 10, 300))
    assert distance(np.array(found["mu"]), np.array(found["sigma"])) <= distance(*grid).min()
    assert found["sigma"] < 1
