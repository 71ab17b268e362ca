"""Targets and their standard errors, against SciPy's integrals."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import laws
from support.laws import LAWS

from estimators import InputError, confidence_set, fit, target
from estimators.families import FAMILIES, Distribution

OTHERS = {
    "lognormal": ((1, 0.8), stats.lognorm(0.8, scale=np.e)),
    "loglogistic": ((1, 0.3), stats.fisk(1 / 0.3, scale=np.e)),
    "pareto": ((3.5, 20), stats.lomax(3.5, scale=20)),
    "normal": ((-3, 2), stats.norm(-3, 2)),
    "sev": ((5, 2), stats.gumbel_l(5, 2)),
}


@pytest.mark.parametrize("name", [*LAWS, *OTHERS])
def test_every_target_matches_its_integral(name):
    laws.register_own()
    family = FAMILIES[name]
    parameters, law = OTHERS.get(name) or (family.canonical(LAWS[name][0]), laws.frozen(name))
    x, high = float(law.ppf(0.7)), law.ppf(0.99)
    expected = {
        "sd": law.std(),
        f"sf{x}": 0.3,
        f"cdf{x}": 0.7,
        f"hazard{x}": law.pdf(x) / 0.3,
        f"rmst{x}": x - integrate.quad(law.cdf, law.support()[0], x)[0],
        "tvar0.99": high + integrate.quad(law.sf, high, law.support()[1])[0] / 0.01,
    }
    ours = Distribution(family, parameters)
    assert {name: ours[name] for name in expected} == pytest.approx(expected, rel=2e-6)


def test_what_does_not_exist_is_infinite():
    for name, parameters in [("pareto", (1.5, 1)), ("burr", (0.5, 3, 1)), ("frechet", (0, 0.6))]:
        heavy = Distribution(FAMILIES[name], parameters)
        assert heavy["sd"] == np.inf > heavy["tvar0.9"]
    assert Distribution(FAMILIES["pareto"], (0.8, 1))["tvar0.9"] == np.inf


def test_standard_errors_derived_on_paper():
    """For the exponential, se(rate) = rate/√n."""
    found = fit([1, 2, 6, 7], "exponential")
    rate, se, sf = 0.25, 0.125, np.exp(-0.75)
    expected = {
        "sf3": 3 * sf * se,
        "hazard3": se,
        "sd": se / rate**2,
        "rmst3": ((1 - sf) / rate**2 - 3 * sf / rate) * se,
        "tvar0.9": (1 + np.log(10)) * se / rate**2,
    }
    assert {x: found.standard_error(x) for x in expected} == pytest.approx(expected, rel=1e-4)


def test_a_users_target_has_errors_and_intervals():
    @target(range="positive")
    def cv(distribution):
        return distribution["sd"] / distribution["mean"]

    found = fit([1, 2, 6, 7, 4], "gamma")  # its coefficient of variation is 1/√shape
    assert found["cv"] == pytest.approx(found["shape"] ** -0.5)
    assert found.standard_error("cv") == pytest.approx(found.se["shape"] / 2 * found["cv"] ** 3)
    for kind in ("log_wald", "profile"):
        assert found.interval("cv", kind) == pytest.approx(
            found.interval("shape", kind)[::-1] ** -0.5, rel=1e-5
        )


def test_a_set_projects_onto_a_reliability():
    found = confidence_set([1, 2, 6, 7, 4], "weibull", critical=6)
    assert found.interval("sf3") == pytest.approx(1 - found.cdf_band(3)[0, ::-1])
    with pytest.raises(InputError, match="no limits for the target 'hazard3'"):
        found.interval("hazard3")


@pytest.mark.parametrize("name", ["tvar1", "q0", "sf", "sfnan", "sd3", "hazrd3"])
def test_a_malformed_target_is_named(name):
    with pytest.raises(InputError, match=f"the target '{name}' is not known"):
        fit([1, 2, 4], "weibull")[name]
