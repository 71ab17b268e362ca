"""A share that never fails, by formula, in Python and in `gompertz_free`."""

import json

import numpy as np
import pytest
from scipy import integrate, optimize
from support.data import DATA
from support.formulas import CURED, define_family, define_targets
from support.runs import censim

from estimators import Family, InputError, RightCensored, family, fit
from estimators.families import FAMILIES, Distribution
from estimators.families.checks import check_formulas
from estimators.families.regression import regression
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(params=["formula", "python"])
def cured(request):
    if request.param == "formula":
        return define_family("cured", **CURED)

    @family
    class Cured(Family):
        parameters = CURED["parameters"]

        def cdf(self, x, cure, shape, scale):
            return (1 - cure) * (1 - np.exp(-((x / scale) ** shape)))

        def pdf(self, x, cure, shape, scale):
            return (1 - cure) * shape / x * (x / scale) ** shape * np.exp(-((x / scale) ** shape))

        def quantile(self, p, cure, shape, scale):
            return scale * (-np.log(1 - p / (1 - cure))) ** (1 / shape)

    return FAMILIES["cured"]


def test_targets_of_a_distribution_that_stops_short(cured):
    truth = Distribution(cured, (0.4, 1.0, 10.0))
    assert truth["q0.3"] == pytest.approx(10 * np.log(2))
    assert [truth[x] for x in ("q0.7", "mean", "sd", "tvar0.1", "tvar0.9")] == [np.inf] * 5
    for end in (5, 100, 10_000):
        assert truth[f"rmst{end}"] == pytest.approx(0.4 * end + 6 * -np.expm1(-end / 10), rel=1e-7)


def test_the_fit_is_a_generic_optimisers(cured):
    x = Distribution(cured, (0.3, 1.5, 10.0)).quantile(np.random.default_rng(1).random(300))
    found = fit(RightCensored.sorted(np.minimum(x, 30), x <= 30), cured)
    failed = x[x <= 30]

    def loss(at):
        cure, shape, scale = at
        hazard = (failed / scale) ** shape
        survivors = (300 - len(failed)) * np.log(
            cure + (1 - cure) * np.exp(-((30 / scale) ** shape))
        )
        return -(np.log((1 - cure) * shape * hazard / failed) - hazard).sum() - survivors

    best = optimize.minimize(loss, [0.3, 1.5, 10], method="Nelder-Mead", tol=1e-10)
    assert list(found.estimates.values()) == pytest.approx(best.x, rel=1e-6)
    assert found.loglik == pytest.approx(-best.fun)


FACTORS = {"family": "cured", "cure": 0.3, "shape": 1, "scale": 1, "n": 50}
ALONE = {"estimators": {"mle": "mle"}, "baseline": "mle"}


@pytest.mark.parametrize(
    "scheme",
    [
        {},
        {"scheme": "type2", "r": 10},
        {"scheme": "progressive", "r": 10, "removals": "first"},
        {"scheme": "hybrid", "r": 10, "time": 2, "stop": "last"},
        {"scheme": "type1", "p": 0.2},
        {"scheme": "random_exponential", "p": 0.2},
        {"scheme": "detection_limit", "p": 0.2},
        {"scheme": "delayed_entry", "entry": 1},
    ],
    ids=str,
)
def test_a_scheme_that_need_not_end_is_refused(cured, study_file, scheme):
    with pytest.raises(InputError, match=r"share of 0\.3 never fails"):
        load_study(study_file(factors=FACTORS | scheme, **ALONE))


@pytest.mark.parametrize("covariates", [{}, {"z": {"levels": [0, 1]}}])
@pytest.mark.parametrize("scheme", ["type1", "random_exponential"])
def test_a_censored_share_counts_those_that_never_fail(cured, study_file, scheme, covariates):
    factors = FACTORS | {"scheme": scheme, "p": 0.5}
    factors |= {"beta_z": 0.7, "effect": "hazard"} if covariates else {}
    study = load_study(study_file(factors=factors, covariates=covariates, **ALONE)).study
    assert Sampler(study, study.scenarios[0]).draw(0).event.mean() == pytest.approx(0.5, abs=0.01)


def test_code_that_only_keeps_f_below_1_has_no_cured_share():
    @family
    class Clipped(Family):
        parameters = ("rate",)

        def pdf(self, x, rate):
            return rate * np.exp(-rate * x)

        def log_sf(self, x, rate):
            return np.log(np.maximum(np.exp(-rate * x), 1e-300))

    assert Distribution(FAMILIES["clipped"], (2.0,))["mean"] == pytest.approx(0.5)


def test_gompertz_free_fits_a_falling_hazard_and_is_ranked():
    file = DATA / "exports" / "gompertz_falling_a.csv"
    found = json.loads(censim("fit", file, "--family", "gompertz_free", "--json").out)
    estimates = found["fits"]["mle"]["estimates"]
    assert estimates == pytest.approx({"shape": -0.005615366287, "rate": 0.008074620567}, rel=1e-6)
    assert "gompertz_free" in censim("fit", file, "--family", "all").out


@pytest.mark.parametrize("shape", [-0.3, 0.0, 1e-12, 0.3])
def test_gompertz_free_has_its_integrated_hazard(shape):
    truth = Distribution(FAMILIES["gompertz_free"], (shape, 0.5))

    def sf(x):
        return np.exp(-integrate.quad(lambda t: 0.5 * np.exp(shape * t), 0, x)[0])

    assert truth["rmst3"] == pytest.approx(integrate.quad(sf, 0, 3)[0])
    assert sf(truth["q0.6"]) == pytest.approx(0.4)
    assert truth.cured_share == pytest.approx(np.exp(0.5 / shape) if shape < 0 else 0)
    assert np.isinf(truth["mean"]) == (shape < 0)


def test_gompertz_free_loses_no_exponential_sample():
    x = np.random.default_rng(2).exponential(30, (400, 40))
    free, positive = fit(x, "gompertz_free"), fit(x, "gompertz")
    assert (free.status == "ok").all()
    assert ((free["shape"] > 0) == (positive.status == "ok")).all()
    assert 0.25 < (free["shape"] < 0).mean() < 0.5


def test_a_resample_whose_test_would_never_end_fails():
    found = fit(np.geomspace(0.01, 10, 300), "gompertz_free")
    assert (1 - np.exp(found["rate"] / found["shape"])) ** 300 < 0.5  # Most tests do not end.
    assert np.isnan(found.interval("rate", "bootstrap")).all()


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
@pytest.mark.parametrize(
    "sf",
    [
        "c + (1 - c)*(1 + k*x/(1 + k))*exp(-k*x)",
        "c^(1 - (1 + k*x/(1 + k))*exp(-k*x))",
        "c + (1 - c)*k/(exp(x) - 1 + k)",
        "c^(x^k/(1 + x^k))",
    ],
)
def test_the_cured_share_is_s_at_infinity(sf, share):
    define_targets(never="sf(inf)", ever="cdf(inf)")
    own = define_family(parameters={"c": "unit", "k": "positive"}, sf=sf)
    for k in (0.5, 30.0):
        check_formulas(own, (share, k))
        truth = Distribution(own, (share, k))
        assert [truth["never"], truth["ever"]] == pytest.approx([share, 1 - share])


def test_the_cured_share_at_a_covariate():
    define_targets(never="sf(inf, z=1)", whole="rmst(inf)")
    for effect, share in (("time", np.exp(-1)), ("hazard", np.exp(-2))):
        model = regression(FAMILIES["gompertz_free"], ("z",), effect)
        assert Distribution(model, (-0.5, 0.5, np.log(2)))["never"] == pytest.approx(share)
    assert Distribution(FAMILIES["exponential"], (0.5,))["whole"] == 2


def test_a_cured_share_can_be_called_p(study_file):
    define_family(parameters={"p": "unit", "rate": "positive"}, sf="p + (1 - p)*exp(-rate*x)")
    factors = {"family": "own", "p": 0.3, "rate": 1, "n": 50, "scheme": "type1", "time": 4}
    assert load_study(study_file(factors=factors, **ALONE)).study.scenarios[0].truth["p"] == 0.3
