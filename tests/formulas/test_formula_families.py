"""A family from one formula keeps its digits, and fits as the built-in one does."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import optimize, stats
from support import published_families
from support.formulas import GIE, define_family

from estimators import Family, Grouped, InputError, RightCensored, family, fit, observations
from estimators.families import FAMILIES, Distribution
from estimators.families.fitted import Fitted
from estimators.families.units import hazard_multiplier
from estimators.fitting import individual
from estimators.fitting.plain_law import SymbolicLaw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

G = "(1 - exp(-(x/b)^c))"
AS_PRINTED = [
    "1 - (1 - exp(-b/x^c))^a",
    f"{G}^a",
    f"1 - (1 - {G}^a)^c",
    f"(1 + a/5)*{G} - a/5*{G}^2",
    f"{G}/(1 - (1 - a)*exp(-(x/b)^c))",
    f"1 - (1 - ({G}/(1 - (1 - a)*exp(-(x/b)^c)))^a)^b",
    f"(a^{G} - 1)/(a - 1)",
    f"{G}^a/({G}^a + (1 - {G})^a)",
    "1 - (1 + b*x^a/(b + c))*exp(-b*x^a)",
    "a/5*(1 - exp(-b*x)) + (1 - a/5)*(1 - exp(-c*x))",
    "c*x^a/(b^a + c*x^a)",
    "1 - (b/(b + x^c))^a",
    "(exp(a*exp(-b*x^c)) - exp(a))/(1 - exp(a))",
    "1 - log(1 - (1 - a/5)*exp(-b*x^c))/log(a/5)",
]


@pytest.mark.parametrize("cdf", AS_PRINTED)
def test_both_tails_keep_their_digits(cdf):
    """The reference is the formula as printed, in 250 decimal digits."""
    own = define_family(parameters={"a": [0, 5], "b": "positive", "c": "positive"}, cdf=cdf)
    n_far = 0
    with localcontext(prec=250):
        for at in ((0.3, 2.0, 1.5), (3.5, 0.5, 0.7)):
            names = {k: Decimal(x) for k, x in zip("abc", at, strict=True)}
            names |= {"exp": Decimal.exp, "log": Decimal.ln}

            def exact(x, names=names):
                return eval(cdf.replace("^", "**"), names | {"x": x})

            for x in (1e-25, 1e-12, 1e-3, 0.05, 1.0, 5.0, 40.0, 300.0, 1e12):
                if min(own.log_sf(x, *at), own.log_cdf(x, *at)) < -350:
                    continue
                below, step = exact(Decimal(x)), Decimal("1e-50")
                density = (exact(Decimal(x) + step) - below) / step
                assert own.log_cdf(x, *at) == pytest.approx(float(below.ln()), 1e-11, 0)
                assert own.log_sf(x, *at) == pytest.approx(float((1 - below).ln()), 1e-11, 0)
                assert own.log_pdf(x, *at) == pytest.approx(float(density.ln()), 1e-11, 1e-11)
                n_far += min(below, 1 - below) < 1e-16
    assert n_far


LINE = {"parameters": {"mu": "real", "sigma": "positive"}, "support": ["-inf", "inf"]}
LOGS = {"parameters": {"mu": "real", "sigma": "positive"}}
TWO, THREE = {"parameters": ["shape", "scale"]}, {"parameters": ["power", "shape", "scale"]}
RATE = {"parameters": ["shape", "rate"]}
W = "exp(q*(log(x) - mu)/sigma)/q^2"
# name → (its definition, the truth)
BUILT_IN = {
    "normal": (LINE | {"cdf": "normal_cdf((x - mu)/sigma)"}, (900, 20)),
    "logistic": (LINE | {"cdf": "1/(1 + exp(-(x - mu)/sigma))"}, (-5, 2)),
    "sev": (LINE | {"cdf": "1 - exp(-exp((x - mu)/sigma))"}, (3, 0.01)),
    "lev": (LINE | {"cdf": "exp(-exp(-(x - mu)/sigma))"}, (3, 2)),
    "lognormal": (LOGS | {"cdf": "(1 + erf((log(x) - mu)/sigma/sqrt(2)))/2"}, (8, 1.5)),
    "loglogistic": (LOGS | {"sf": "1/(1 + (x/exp(mu))^(1/sigma))"}, (-6, 0.4)),
    "weibull": (TWO | {"cdf": "1 - exp(-(x/scale)^shape)"}, (1.5, 3e6)),
    "frechet": (TWO | {"cdf": "exp(-(x/scale)^-shape)"}, (3, 30)),
    "exponential": ({"parameters": ["rate"], "sf": "exp(-rate*x)"}, (0.02,)),
    "gamma": (TWO | {"cdf": "gammainc(shape, x/scale)"}, (2, 30)),
    "pareto": (TWO | {"cdf": "1 - (scale/(scale + x))^shape"}, (1.2, 30)),
    "gompertz": (RATE | {"sf": "exp(-rate/shape*(exp(shape*x) - 1))"}, (0.1, 0.005)),
    "gompertz_free": (
        {
            "parameters": {"shape": "real", "rate": "positive"},
            "sf": "exp(-rate/shape*(exp(shape*x) - 1))",
        },
        (-0.01, 0.1),
    ),
    "gen_exponential": (RATE | {"cdf": "(1 - exp(-rate*x))^shape"}, (3, 0.1)),
    "weibull3": (
        {
            "parameters": ["shape", "scale", {"threshold": "real"}],
            "cdf": "1 - exp(-((x - threshold)/scale)^shape)",
            "support": ["threshold", "inf"],
        },
        (2.2, 30, 100),
    ),
    "exp_weibull": (THREE | {"cdf": "(1 - exp(-(x/scale)^shape))^power"}, (2, 1.5, 30)),
    "burr": (THREE | {"sf": "(1 + (x/scale)^shape)^-power"}, (0.8, 3, 30)),
    "gen_gamma": (
        {
            "parameters": {"mu": "real", "sigma": "positive", "q": "real"},
            "cdf": f"where(q > 0, gammainc(q^-2, {W}), 1 - gammainc(q^-2, {W}))",
        },
        (3, 0.5, -0.9),
    ),
}


def test_every_built_in_family_is_written_as_a_formula():
    assert set(BUILT_IN) == set(FAMILIES)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_formula_gives_the_built_in_familys_fits_and_errors(name):
    written, truth = BUILT_IN[name]
    own = define_family(**written)
    at = FAMILIES[name].canonical(dict(zip(own.parameters, truth, strict=True)))
    population = Distribution(FAMILIES[name], at)
    x = population.quantile(np.random.default_rng(2).random((3, 300)))
    entry, *inner, end = population.quantile(np.array([0.03, 0.15, 0.3, 0.5, 0.7, 0.9]))
    bounds = np.array([-np.inf, entry, *inner, end, np.inf])
    late = population.within(entry, np.inf, np.random.default_rng(3).random((3, 600)))
    for method, data in [
        ("mle", RightCensored.smallest(x, 240)),
        ("mps", RightCensored.smallest(x, 240)),
        ("mle", observations(np.minimum(late, end), late <= end, entry=entry)),
        ("mle", Grouped(bounds, np.array([np.histogram(row, bounds)[0] for row in x]))),
    ]:
        ours, theirs = fit(data, own, method), fit(data, name, method)
        assert list(ours.status) == list(theirs.status)
        assert "ok" in ours.status
        for target in (*own.parameters, "q0.2"):
            error = theirs.standard_error(target)
            assert np.nanmax(np.abs(ours[target] - theirs[target]) / error) < 1e-4
            assert ours.standard_error(target) == pytest.approx(error, rel=2e-3, nan_ok=True)


def test_a_mixture_reaches_the_maximum_that_em_finds():
    mixture = define_family(
        parameters={"w": "unit", "m1": "real", "s1": "positive", "m2": "real", "s2": "positive"},
        cdf="w*normal_cdf((log(x) - m1)/s1) + (1 - w)*normal_cdf((log(x) - m2)/s2)",
    )
    rng = np.random.default_rng(4)
    y = np.where(rng.random((4, 200)) < 0.3, 1, 4) + 0.6 * rng.normal(size=(4, 200))
    found = fit(np.exp(y), mixture)
    assert list(found.status) == ["ok"] * 4
    for row, loglik, mean in zip(y, found.loglik, found["mean"], strict=True):
        w, m, s = np.array([[0.3, 0.7], [1, 4], [0.6, 0.6]])[..., None]
        for _ in range(500):
            joint = w * stats.norm.pdf(row, m, s)
            share = joint / joint.sum(axis=0)
            w = share.mean(axis=1, keepdims=True)
            m = (share * row).mean(axis=1, keepdims=True) / w
            s = np.sqrt((share * (row - m) ** 2).mean(axis=1, keepdims=True) / w)
        assert loglik == pytest.approx(np.log(joint.sum(axis=0)).sum() - row.sum(), abs=1e-6)
        assert mean == pytest.approx((w * np.exp(m + s**2 / 2)).sum(), rel=1e-5)


@pytest.mark.parametrize("gap", [3, 30, 100])
def test_moments_hold_across_the_gap_of_a_mixture(gap):
    mixture = define_family(
        parameters={"w": "unit", "gap": "positive"},
        cdf="w*normal_cdf(x) + (1 - w)*normal_cdf(x - gap)",
        support=["-inf", "inf"],
    )
    truth = Distribution(mixture, (0.3, float(gap)))
    assert truth["mean"] == pytest.approx(0.7 * gap, rel=1e-5)
    assert truth["sd"] == pytest.approx(np.sqrt(1 + 0.21 * gap**2), rel=1e-5)
    below = 0.3 * (stats.norm.pdf(gap) + gap * stats.norm.cdf(gap)) + 0.7 * stats.norm.pdf(0)
    assert truth[f"rmst{gap}"] == pytest.approx(gap - below, rel=1e-5)


def test_a_piecewise_family_has_its_values_on_both_sides():
    pieces = define_family(
        parameters=["a", "k"], sf="where(x < 0.2, exp(-a*x), exp(-0.2*a - (x - 0.2)^k))"
    )
    truth, x = Distribution(pieces, (0.5, 1.0)), np.array([1e-20, 0.1, 0.3, 2, 900])
    assert truth.log_sf(x) == pytest.approx([-5e-21, -0.05, -0.2, -1.9, -899.9], rel=1e-12)
    assert truth["mean"] == pytest.approx(2 - np.exp(-0.1), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cdf": "1 - (1 - exp(-lamb/x))^alpha"}, "Did you mean 'lam'"),
        ({"cdf": "1 - (1 - exp(-lam/x))^(alpha*tau)"}, "'tau' is not a parameter or a factor"),
        ({"cdf": "1 - exp(alpha*ln(1 - exp(-lam/x)))"}, "Write log"),
        ({"cdf": "1 - exp(-alpha(lam*x))"}, "'alpha' is not a function"),
        ({"cdf": "(1 - exp(-lam/x))^alpha"}, "does not rise from 0 to 1"),
        ({"cdf": "2*(1 - exp(-lam*x^alpha))"}, "does not rise from 0 to 1"),
        ({"cdf": "alpha*lam"}, "must be in x"),
        ({"cdf": "1 - gammainc(x*alpha, lam)"}, "Give its pdf"),
        ({"sf": "exp(-x)"}, "one of cdf and sf"),
        ({"pdf": "alpha*lam/x^2*exp(-lam/x)"}, "not the slope"),
        ({"quantile": "-lam/log(1 - p^(1/alpha))"}, "not the inverse"),
        ({"parameters": ["alpha", "lam", "pi"]}, "its own meaning"),
        ({"parameters": ["alpha", "lam", "lam"]}, "two parameters of one name"),
        ({"parameters": {"alpha": "postive", "lam": [1, 0]}}, "Did you mean 'positive'"),
        ({"support": [0, "1/lam"]}, "must be one parameter"),
        ({"cdf": "1 - exp(-lam*x^alpha)", "support": [0, 100]}, "not 1 at x = 100"),
        ({"cdf": "1 - e^(-lam*x^alpha)"}, "Write exp"),
        ({"density": "1"}, "the key 'density' is not known"),
    ],
)
def test_a_wrong_definition_is_refused_with_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        fit([1, 2, 3, 5], define_family(**GIE | changes))


def test_a_given_density_and_quantile_change_nothing():
    x = np.random.default_rng(5).weibull(2, 30)
    density = "alpha*lam/x^2*exp(-lam/x)*(1 - exp(-lam/x))^(alpha - 1)"
    whole = define_family("whole", **GIE, pdf=density, quantile="-lam/log(1 - (1 - p)^(1/alpha))")
    short, long = fit(x, define_family(**GIE)), fit(x, whole)
    for target in ("alpha", "q0.1", "rmst2"):
        assert short.interval(target, "profile") == pytest.approx(long.interval(target, "profile"))


def _weibull(hazard):
    class Own(Family):
        parameters = ("shape", "scale")

        def cdf(self, x, shape, scale):
            return 1 - np.exp(-hazard(x, shape, scale))

        def pdf(self, x, shape, scale):
            return shape / x * hazard(x, shape, scale) * np.exp(-hazard(x, shape, scale))

    family(Own)
    return FAMILIES["own"]


def _in_place(x, shape, scale):
    ratio = x * np.ones_like(scale * shape)
    ratio /= scale
    return np.where(ratio > 0, ratio**shape, 0)


@pytest.mark.parametrize(
    ("hazard", "is_traced"),
    [
        (lambda x, k, s: (x / s) ** k, True),
        (_in_place, True),
        (lambda x, k, s: (np.asarray(x) / s) ** k, False),
        (lambda x, k, s: -stats.weibull_min.logsf(x, k, 0, s), False),
        (lambda x, k, s: (x / s) ** k if np.all(s > 0) else x * np.nan, False),
        (lambda x, k, s: (x / s) ** k * (1 if isinstance(x, np.ndarray) else 2), False),
    ],
)
def test_python_code_is_traced_where_it_can_be_and_fits_either_way(hazard, is_traced):
    own, x = _weibull(hazard), 50 * np.random.default_rng(6).weibull(2, 40)
    assert (SymbolicLaw.of(own) is not None) == is_traced
    ours, theirs = fit(x, own), fit(x, "weibull")
    assert ours["shape"] == pytest.approx(theirs["shape"], rel=1e-6)
    assert ours.se["shape"] == pytest.approx(theirs.se["shape"], rel=1e-4)


def test_only_a_family_without_second_peaks_is_searched_once():
    published_families.register()
    cauchy = define_family(
        "cauchy", parameters={"m": "real"}, cdf="1/2 + atan(x - m)/pi", support=["-inf", "inf"]
    )
    for several in (cauchy, FAMILIES["transmuted_exponential"], FAMILIES["exponentiated"]):
        assert individual._error_of_a_lone_peak(several) is None
    gie = define_family(**GIE)
    assert individual._error_of_a_lone_peak(gie)

    x = np.exp(np.random.default_rng(7).standard_t(3, (20, 15)))
    for row, loglik in zip(x, fit(x, gie).loglik, strict=True):
        # For a given lam, the best alpha is in closed form.
        def profile(log_lam, row=row):
            lam = np.exp(log_lam)
            base = np.log1p(-np.exp(-lam / row)).sum()
            return -(
                15 * np.log(-15 / base * lam) - 15 - base - (lam / row + 2 * np.log(row)).sum()
            )

        best = optimize.brute(profile, [(-8, 3)], Ns=100, full_output=True)[1]
        assert loglik == pytest.approx(-best, abs=1e-6)


@pytest.mark.parametrize("cdf", [GIE["cdf"], "(x > 9)*(x - 9)/x*0.5 + 0.5*(1 - exp(-lam*x))^alpha"])
def test_resamples_from_a_table_are_those_of_inversion(cdf):
    own, p = define_family(**GIE | {"cdf": cdf}), np.random.default_rng(8).random(5000)
    log_sf = Distribution(own, (5.0, 2.0)).log_sf(Fitted(own, (5.0, 2.0)).quantile(p))
    assert log_sf == pytest.approx(np.log1p(-p), rel=2e-5)


@pytest.mark.parametrize(
    ("written", "truth"),
    [
        ({"cdf": "(1 - exp(-(x/b)^a))/(1 - exp(-(100/b)^a))", "support": [0, 100]}, (1.8, 80)),
        ({"sf": "exp(-a*min(x, 12) - b*max(x - 12, 0))"}, (0.05, 0.3)),
        ({"sf": "exp(-a*min(x, 1e-4) - b*max(x - 1e-4, 0))"}, (5e3, 3e4)),
        ({"sf": "exp(-(x/b)^a - (x/8e5)^8)"}, (1.2, 9e5)),
        (
            {
                "parameters": {"a": "real", "b": "positive"},
                "cdf": "normal_cdf((x - a)/b)/normal_cdf((100 - a)/b)",
                "support": ["-.inf", 100],
            },
            (92, 10),
        ),
    ],
)
def test_a_fixed_time_in_a_formula_is_not_rescaled_with_the_data(written, truth):
    own = define_family(**{"parameters": ["a", "b"]} | written)
    x = own.quantile(np.random.default_rng(9).random(200), *truth)
    best = optimize.minimize(
        lambda at: -own.log_pdf(x, *(at * truth)).sum(), [1, 1], method="Nelder-Mead", tol=1e-9
    )
    assert list(fit(x, own).estimates.values()) == pytest.approx(best.x * truth, rel=1e-5)


def test_a_rate_that_ends_at_a_fixed_time_is_no_multiplier_of_the_hazard():
    pieces = define_family(parameters=["a", "b"], sf="exp(-a*min(x, 50) - b*max(x - 50, 0))")
    assert hazard_multiplier(pieces) is None
    assert hazard_multiplier(define_family(**GIE)) == 0


def test_the_inverse_gaussians_cdf_does_not_overflow():
    z = "sqrt(lam/x)*(x/m {} 1)"
    cdf = f"normal_cdf({z.format('-')}) + exp(2*lam/m)*normal_cdf(-{z.format('+')})"
    own, x = define_family(parameters=["m", "lam"], cdf=cdf), np.array([0.9, 1, 1.1])
    law = stats.invgauss(1 / 2000, scale=2000)
    assert own.log_pdf(x, 1.0, 2000.0) == pytest.approx(law.logpdf(x))
    assert own.log_sf(x, 1.0, 2000.0) == pytest.approx(law.logsf(x))
