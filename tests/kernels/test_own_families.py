"""A user's family gives three functions, and everything else is numerical."""

import numpy as np
import pytest
from scipy import stats

from estimators import Family, Standard, fit
from estimators.families import LocationScale


def standard(law, log=False):
    class Own(Standard):
        log_pdf, log_sf, quantile = map(staticmethod, (law.logpdf, law.logsf, law.ppf))

    family = LocationScale(Own(), log=log)
    family.name = "own"
    return family


class Burr(Family):
    parameters = ("c", "d")
    log_pdf, log_sf, quantile = map(
        staticmethod, (stats.burr12.logpdf, stats.burr12.logsf, stats.burr12.ppf)
    )


@pytest.mark.parametrize("sigma", [0.1, 0.5, 0.8, 0.95, 0.99])
def test_the_mean_of_a_heavy_tail(sigma):
    frechet = standard(stats.gumbel_r, log=True)
    assert frechet.mean(0, sigma) == pytest.approx(stats.invweibull.mean(1 / sigma), rel=1e-4)
    assert Burr().mean(2, 0.5 / sigma) == pytest.approx(stats.burr12.mean(2, 0.5 / sigma), rel=1e-4)


@pytest.mark.parametrize("sigma", [0.1, 1, 3])
def test_the_mean_of_a_lognormal_tail(sigma):
    assert standard(stats.norm, log=True).mean(0, sigma) == pytest.approx(np.exp(sigma**2 / 2))


@np.errstate(all="ignore")
def test_a_mean_that_does_not_exist():
    assert list(standard(stats.gumbel_r, log=True).mean(0, np.array([1, 1.05, 2]))) == [np.inf] * 3
    assert Burr().mean(2, 0.4) == np.inf
    assert np.isnan(standard(stats.cauchy).mean(0, 1))


@pytest.mark.parametrize("law", [stats.t(1), stats.t(5), stats.hypsecant(), stats.laplace()])
def test_only_a_smooth_density_has_standard_errors(law):
    x = law.rvs(101, random_state=np.random.default_rng(0))
    found = fit(x, standard(law))
    assert found.status == "ok"
    assert bool(found.se) == (law.dist.name != "laplace")
    assert found.se or found["mu"] == pytest.approx(np.median(x), abs=1e-3)
