import numpy as np
import pytest
from scipy import integrate

from estimators import InputError, fit, observations


def sample(n, failures, shape, seed):
    """Weibull with scale 2, censored at random until so many failures are left."""
    rng = np.random.default_rng(seed)
    life = 2 * rng.weibull(shape, n)
    event = np.argsort(np.argsort(life)) < failures
    end = np.quantile(life, 0.3) * rng.uniform(0.5, 1.5, n)
    return np.where(event, life, np.minimum(life, end)), event


def log_posterior(time, event, scale_prior, shape_prior, scale, shape):
    power = (time / scale) ** shape
    likelihood = (
        np.sum(np.log(shape / time[event]) + shape * np.log(time[event] / scale)) - power.sum()
    )
    priors = zip((scale_prior, shape_prior), (scale, shape), strict=True)
    return likelihood + sum((a - 1) * np.log(x) - b * x for (a, b), x in priors)


@np.errstate(all="ignore")
def adaptive_means(time, event, scale_prior, shape_prior):
    peak = log_posterior(time, event, scale_prior, shape_prior, 2, 1)

    def over_scale(shape):
        def moments(v):
            log_density = log_posterior(time, event, scale_prior, shape_prior, np.exp(v), shape)
            return np.exp(log_density + v - peak) * np.array([1, np.exp(v), shape])

        return integrate.quad_vec(moments, -25, 7, points=[np.log(time.max())], epsrel=1e-6)[0]

    mass, *sums = integrate.quad_vec(over_scale, 0, 80, points=[1, 4, 15], epsrel=1e-6)[0]
    return np.array(sums) / mass


@pytest.mark.parametrize(
    ("n", "failures", "shape", "scale_prior", "shape_prior"),
    [
        (10, 0, 1, (1, 0.5), (1, 1)),
        (10, 0, 2, (1, 0.5), (1, 0.5)),
        (10, 1, 1, (1, 0.5), (1, 1)),
        (10, 1, 2, (1, 0.5), (1, 0.5)),
        (10, 3, 2, (3, 1), (0.5, 0.5)),
        (100, 80, 2, (1, 0.5), (1, 0.5)),
    ],
)
def test_posterior_mean_agrees_with_adaptive_quadrature(
    n, failures, shape, scale_prior, shape_prior
):
    time, event = sample(n, failures, shape, seed=n + failures)
    priors = {"scale_prior": scale_prior, "shape_prior": shape_prior}
    found = fit(observations(time, event), "weibull", "posterior_mean", **priors)
    assert (found["scale"], found["shape"]) == pytest.approx(
        adaptive_means(time, event, **priors), rel=1e-4
    )


@pytest.mark.parametrize(
    ("time", "scale_prior", "shape_prior", "expected"),
    [
        ([100], (450, 0.5), (1e-4, 1e-4), (900.0, 2.7137)),
        ([79.6, 82], (1, 1e-6), (0.37, 0.023), (1.00583e6, 18.2098)),
        ([100, 200, 300], "data", (0.001, 0.001), (624.12, 11.369)),
        ([0.625], (100, 160), (1e-4, 1e-4), (0.625046, 1.31875)),
    ],
)
def test_posterior_mean_under_vague_priors_without_failures(
    time, scale_prior, shape_prior, expected
):
    """The values are from nested double-exponential quadrature, cut at every cliff."""
    priors = {"scale_prior": scale_prior, "shape_prior": shape_prior}
    found = fit(observations(time, 0), "weibull", "posterior_mean", **priors)
    assert (found["scale"], found["shape"]) == pytest.approx(expected, rel=1e-4)


def test_lindley_matches_its_formula_with_numerical_derivatives():
    time, event = sample(20, 12, 2, seed=1)
    data, h = observations(time, event), 2e-3
    at = np.array([fit(data, "weibull")[name] for name in ("scale", "shape")])

    def derivative(function):
        return lambda x: np.array(
            [(function(x + e) - function(x - e)) / (2 * h) for e in h * np.eye(2)]
        )

    hessian = derivative(derivative(lambda x: log_posterior(time, event, (1, 0), (1, 0), *x)))
    sigma, rho = np.linalg.inv(-hessian(at)), np.array([2 / at[0] - 1.5, 1 / at[1] - 0.5])
    expected = (
        at + rho @ sigma + np.einsum("ijk,ij,ks->s", derivative(hessian)(at), sigma, sigma) / 2
    )
    found = fit(data, "weibull", "lindley", scale_prior=(3, 1.5), shape_prior=(2, 0.5))
    assert (found["scale"], found["shape"]) == pytest.approx(expected, rel=1e-4)


def test_lindley_approaches_the_posterior_mean_as_one_over_n_squared():
    def gap(n):
        life = 2 * (-np.log1p(-(np.arange(n) + 0.5) / n)) ** 0.5
        data = observations(np.minimum(life, 2), life <= 2)
        lindley, exact = (fit(data, "weibull", method) for method in ("lindley", "posterior_mean"))
        return max(abs(lindley[name] / exact[name] - 1) for name in ("scale", "shape"))

    gaps = [gap(n) for n in (30, 300, 3000)]
    assert gaps[1] < gaps[0] / 50
    assert gaps[2] < gaps[1] / 50


@pytest.mark.parametrize("method", ["lindley", "posterior_mean"])
def test_default_priors_do_not_depend_on_the_unit(method):
    time, event = sample(15, 9, 2, seed=4)
    base, scaled = (fit(observations(time * unit, event), "weibull", method) for unit in (1, 1e9))
    assert (scaled["scale"] / 1e9, scaled["shape"]) == pytest.approx((base["scale"], base["shape"]))


def test_only_the_posterior_mean_exists_without_failures():
    data = observations([1, 2, 3], [0, 0, 0])
    assert fit(data, "weibull", "lindley").status == "no_estimate"
    assert fit(data, "weibull", "posterior_mean").status == "ok"


def test_a_prior_at_the_truth_needs_a_simulation():
    with pytest.raises(InputError, match="only in a simulation"):
        fit([1, 2, 3], "weibull", "lindley", scale_prior="truth")
