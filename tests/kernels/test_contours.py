import numpy as np
import pytest
from scipy import optimize, special, stats
from support import data as files
from support import scipy_reference as reference

from estimators import confidence_set, fit, observations
from pipeline.simulate.streams import r_uniforms

PRINTED = {(10, 0.95): 6.55, (30, 0.95): 6.20, (100, 0.95): 6.04}
PRINTED |= {(10, 0.99): 10.80, (30, 0.99): 9.74, (100, 0.99): 9.34}
K1 = 1 - np.euler_gamma


def test_published_intervals():
    table = files.published("weibull_intervals")
    for (level, shape, n, method), cells in table.groupby(["level", "shape", "n", "estimator"]):
        x = (-np.log(r_uniforms(473, n))) ** (1 / shape)
        options = {"critical": PRINTED[n, level]} if method == "ellipse" else {}
        found = confidence_set(x, "weibull", method, level=level, **options)
        for cell in cells.itertuples():
            value = found.interval(cell.target)[int(cell.end == "upper")]
            assert value == pytest.approx(cell.recomputed, rel=2e-4, abs=0), cell
            if not cell.erratum:
                assert abs(value - cell.printed) <= 0.002 * cell.printed + 0.00015, cell
    assert len(table) == 288


@pytest.mark.parametrize(
    ("method", "expected", "tolerance"),
    [
        ("kolmogorov", [0.22467, 3.41523, 0.000860, 0.48150, 4.3544, 1502.6, 2.5458, 16.728], 3e-4),
        ("ellipse", [0.424, 1.117, 0.044, 0.484, 6.53, 37.6, 2.12, 16.20], 0.012),
    ],
)
def test_worked_example(method, expected, tolerance):
    found = confidence_set(files.observations(files.FLUID), "weibull", method)
    limits = np.concatenate(
        [found.interval(target) for target in ("shape", "rate", "mean", "q0.5")]
    )
    assert limits == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("n", [5, 12, 400])
def test_ellipse_band_has_cheng_and_iles_closed_form(n):
    x, p, gamma = np.random.default_rng(n).weibull(2, n), np.array([1e-4, 0.05, 0.5, 0.99]), 7.0
    z, estimate = np.log(-np.log1p(-p)), fit(x, "weibull")
    b = np.pi**2 / 6 + K1**2 - 2 * K1 * z + z**2
    root = np.sqrt(np.pi**2 / 6 * (n * b / gamma - 1))
    expected = estimate["mu"] + estimate["sigma"] * np.array(
        [z - b / (root - K1 + z), z + b / (root + K1 - z)]
    )
    found = confidence_set(x, "weibull", "ellipse", critical=gamma)
    assert np.log(found.quantile_band(p)) == pytest.approx(expected.T, rel=1e-7)
    # The two bands are the same curves, read along the other axis.
    assert found.cdf_band(np.exp(expected[0]))[:, 1] == pytest.approx(p, rel=1e-6)


@pytest.mark.parametrize(
    ("excess", "extent"), [(0.999, "bounded"), (1.001, "unbounded"), (3, "unbounded")]
)
def test_ellipse_is_unbounded_past_its_threshold(excess, extent):
    found = confidence_set([1, 2, 4], "weibull", "ellipse", critical=excess * 3 * np.pi**2 / 6)
    assert found.extent == extent
    assert (found.interval("shape")[0] == 0) == (extent == "unbounded")
    assert (found.interval("mu")[1] == np.inf) == (excess == 3)


@pytest.mark.parametrize(
    ("n", "level", "simulated"), [(10, 0.95, 6.55), (30, 0.95, 6.17), (10, 0.99, 10.82)]
)
def test_calibration_meets_an_independent_simulation(n, level, simulated):
    critical = confidence_set(np.arange(1.0, n + 1), "weibull", "ellipse", level=level).critical
    assert critical == pytest.approx(simulated, rel=0.01)


@pytest.mark.parametrize(("n", "level"), [(2, 0.9), (7, 0.8), (150, 0.95)])
def test_calibrated_coverage_is_within_a_thousandth_where_it_is_known_exactly(n, level):
    """For the normal the statistic is Z² + w − n − n·ln(w/n), with w a χ² on n − 1."""
    critical = confidence_set(np.arange(n), "normal", "likelihood_ratio", level=level).critical
    w = stats.chi2.ppf((np.arange(200_000) + 0.5) / 200_000, n - 1)
    coverage = stats.chi2.cdf(critical - (w - n - n * np.log(w / n)), 1).mean()
    assert coverage == pytest.approx(level, abs=0.001)


CENSORED = {
    "one failure": observations([13467, 13760, 12011, 7798, 7928], [0, 0, 1, 0, 0]),
    "random": observations([3, 5, 8, 12, 20, 21, 30, 33], [1, 1, 0, 1, 0, 1, 1, 0]),
    "intervals": observations(
        lower=[0, 2, 4, 7, 9], upper=[2, 4, 7, 7, None], count=[3, 6, 5, 1, 2]
    ),
}


@pytest.mark.parametrize("name", CENSORED)
@pytest.mark.parametrize("family", ["weibull", "lognormal", "logistic"])
def test_likelihood_ratio_limits_are_where_the_profile_drops(family, name):
    data = CENSORED[name]
    found, estimate = confidence_set(data, family, "likelihood_ratio"), fit(data, family)
    assert found.critical == pytest.approx(stats.chi2.ppf(0.95, 2))
    z, log_sigma = reference.STANDARD[family].ppf(0.1), np.log(estimate["sigma"])

    def drop(path):
        best = optimize.minimize_scalar(
            lambda t: -reference.loglik(family, data, *path(t)),
            bracket=(log_sigma, log_sigma + 0.1),
        )
        return 2 * (estimate.loglik + best.fun)

    for y in reference.on_scale(family, found.interval("q0.1")):
        assert drop(lambda t, y=y: (y - z * np.exp(t), np.exp(t))) == pytest.approx(
            found.critical, rel=1e-6
        )
    for sigma in found.interval("sigma"):
        assert drop(lambda t, s=sigma: (estimate["mu"] + s * (t - log_sigma), s)) == pytest.approx(
            found.critical, rel=1e-6
        )
    for mu, sigma in found.boundary()[::40]:
        assert 2 * (estimate.loglik - reference.loglik(family, data, mu, sigma)) == pytest.approx(
            found.critical
        )


@pytest.mark.parametrize("method", ["ellipse", "likelihood_ratio"])
def test_mean_limits_match_a_scan_of_the_boundary(method):
    x = np.random.default_rng(2).weibull(1.2, (40, 12))
    found = confidence_set(x, "weibull", method, critical="chi2")
    for row, limits in enumerate(found.interval("mean")):
        mu, sigma = found.boundary(row).T
        means = np.exp(mu) * special.gamma(1 + sigma)
        assert limits[0] <= means.min() * (1 + 1e-9) and means.max() <= limits[1] * (1 + 1e-9)  # noqa: PT018
        assert limits == pytest.approx((means.min(), means.max()), rel=2e-3)


def test_one_sided_data_give_an_unbounded_likelihood_ratio_set():
    data = observations(lower=[0, 1, 0, 2], upper=[1, None, 2, None], count=[4, 6, 6, 4])
    found = confidence_set(data, "weibull")
    assert found.extent == "unbounded"
    assert found.interval("sigma")[1] == np.inf


def test_a_set_around_no_estimate_has_none():
    found = confidence_set([[1, 2, 5], [2, 2, 2]], "weibull", "ellipse", critical=4)
    assert list(found.status) == ["ok", "no_estimate"]
    assert np.isfinite(found.interval("shape")[0]).all()
    assert np.isnan(found.interval("shape")[1]).all()


@pytest.mark.parametrize("last", [33, 40])
def test_counts_give_the_set_of_repeated_rows_without_being_expanded(last):
    """Suspended at the last failure they are a Type II design, with its own critical value."""
    time, event, count = [5, 20, 33, last], [1, 1, 1, 0], [1, 2, 1, 30]
    counted, repeated = (
        confidence_set(data, "weibull", level=0.99)
        for data in (
            observations(time, event, count=count),
            observations(np.repeat(time, count), np.repeat(event, count)),
        )
    )
    assert counted.critical == repeated.critical
    assert (counted.critical == pytest.approx(stats.chi2.ppf(0.99, 2))) == (last == 40)
    assert counted.interval("q0.1") == pytest.approx(repeated.interval("q0.1"))
    huge = confidence_set(observations(time, event, count=[1, 2, 1, 1e15]), "weibull", level=0.99)
    assert huge.extent == "bounded"


@pytest.mark.parametrize("method", ["kolmogorov", "ellipse", "likelihood_ratio"])
def test_one_set_is_asked_about_many_points(method):
    options = {} if method == "kolmogorov" else {"critical": 6}
    region = confidence_set([1, 2, 3, 5, 8], "weibull", method, **options)
    assert list(region.contains(shape=1.3, scale=[4, 1e9])) == [True, False]
    assert region.contains(shape=1.3, scale=4) is True
