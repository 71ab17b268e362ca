"""A user's family gives a few formulas, and everything else is numerical."""

import math
from typing import ClassVar

import numpy as np
import pytest
from scipy import special, stats

from estimators import Family, InputError, RightCensored, Standard, family, fit
from estimators.families import FAMILIES, Distribution, LocationScale
from estimators.methods.oracle import mle_oracle


def standard(law, log=False):
    class Own(Standard):
        log_pdf, log_sf, quantile = map(staticmethod, (law.logpdf, law.logsf, law.ppf))

    return LocationScale(Own(), log=log)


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


def declared(**parts):
    """An exponential family, with some parts of its declaration replaced."""
    sound = {
        "parameters": ("b",),
        "pdf": lambda self, x, b: b * np.exp(-b * x),
        "cdf": lambda self, x, b: 1 - np.exp(-b * x),
    }
    family(type("Mine", (Family,), {k: x for k, x in (sound | parts).items() if x is not None}))
    return fit([1, 2, 6], "mine")


def test_a_density_and_a_distribution_function_are_enough():
    assert declared()["b"] == pytest.approx(1 / 3)
    assert declared(starting_guess=lambda self, typical: (1 / typical,))["mean"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"parameters": None}, "needs parameters"),
        ({"parameters": "b"}, "needs parameters"),
        ({"parameters": tuple("abcdefg")}, "has 7 parameters"),
        ({"parameters": {"b": "postive"}}, "Did you mean 'positive'"),
        ({"parameters": {"b": (1, 0)}}, "gives b the range"),
        ({"parameters": ("a", "b")}, "must take x and then a, b"),
        ({"support": (1, 0)}, "has support"),
        ({"support": ("c", np.inf)}, "has support"),
        ({"support": (0, 0.1)}, "does not rise from 0 to 1"),
        ({"cdf": None}, "needs a method cdf or log_sf"),
        ({"cdf": lambda self, x, b: np.exp(-b * x)}, "does not rise from 0 to 1"),
        ({"pdf": lambda self, x, b: np.exp(-b * x)}, "not the slope"),
        ({"pdf": lambda self, x, b: b * math.exp(-b * x)}, "must work on arrays"),
        ({"quantile": lambda self, p, b: -np.log(p) / b}, "not the inverse"),
    ],
)
def test_a_malformed_family_is_refused_by_name(parts, words):
    with pytest.raises(InputError, match=f"the family 'mine' .*{words}"):
        declared(**parts)


def test_six_parameters_of_every_range():
    @family
    class Mixture(Family):
        parameters: ClassVar = {
            "share": "unit",
            "m": "real",
            "s": "positive",
            "gap": "positive",
            "t": "positive",
            "tilt": (-1, 1),
        }
        support = (-np.inf, np.inf)

        def pdf(self, x, share, m, s, gap, t, tilt):
            g = special.expit((x - m - gap) / t)
            second = g * (1 - g) / t * (1 + tilt - 2 * tilt * g)
            return share * stats.norm._pdf((x - m) / s) / s + (1 - share) * second

        def cdf(self, x, share, m, s, gap, t, tilt):
            g = special.expit((x - m - gap) / t)
            return share * special.ndtr((x - m) / s) + (1 - share) * g * (1 + tilt - tilt * g)

    truth, p = (0.4, -500, 10, 90, 8, -0.6), (np.arange(300) + 0.5) / 300
    found = fit(FAMILIES["mixture"].quantile(p, *truth), "mixture", "cvm")
    assert list(found.estimates.values()) == pytest.approx(truth, rel=1e-4)


def test_a_users_family_hides_a_later_built_in():
    family(name="gamma")(Burr)
    assert list(fit([1, 2, 6], "gamma").estimates) == ["c", "d"]


def test_the_oracle_finds_the_best_grid_point_of_a_lopsided_peak():
    law, grid = stats.gennorm(1.2), np.arange(-100, 101) / 100
    own, x = standard(law), law.rvs((300, 9), random_state=1)
    own.name = "pointed"
    with np.errstate(all="ignore"):
        found = mle_oracle(RightCensored.smallest(x, 9), own, Distribution(own, (0, 1)))
    best = law.logpdf(x[..., None] - grid).sum(axis=1).argmax(axis=1)
    assert found.values["mu"] == pytest.approx(grid[best])
