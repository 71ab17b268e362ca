"""The scheme `custom` against literal experiments, named schemes and large-sample theory."""

import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats
from support.designs import assert_is_literally, assert_same_law, features_of, sampler_of
from support.formulas import CURED, GIE

from estimators import InputError, fit
from pipeline.model.study import Cell, Piece
from pipeline.simulate.kernel import Kernel

N, INF = 12, np.inf
LAW = stats.weibull_min(1.5, scale=10)
RANDOM_Z, DEALT_Z = {"z": "normal(0, 1)"}, {"z": {"levels": [0, 1]}}


@pytest.fixture
def custom(study_file):
    def make(covariates=None, estimators=None, define=None, **factors):
        factors = {"scheme": "custom", "n": N} | ({"beta_z": 0.5} if covariates else {}) | factors
        return sampler_of(study_file, factors, covariates, estimators, define=define or {})

    return make


def one_by_one(z=None, entry=None, ceiling=None, end=None, floor=None, gap=None, visits=INF):
    """Return an experiment that meets units until it has N. Each part is a function of the unit."""

    def unit(rng, place):
        own = {"rng": rng, "place": place}
        own["z"] = z(**own) if z else 0
        own["x"] = x = 10 * rng.weibull(1.5) * np.exp(0.5 * own["z"])
        own["entry"] = start = entry(**own) if entry else 0
        top = ceiling(**own) if ceiling else INF
        if not start < x <= top:
            return unit(rng, place)
        last, lowest = max(end(**own), start) if end else INF, floor(**own) if floor else 0
        seen = x, x
        if gap:
            times = [start]
            while times[-1] < x and len(times) <= visits:
                times.append(times[-1] + gap(**own))
            before, after = times[-2:] if times[-1] >= x else (times[-1], INF)
            seen = max(before, lowest), min(after, last)
        if x < lowest:
            seen = start, min(lowest, last)
        if x > last:
            seen = last, INF
        return *seen, start, top, own["z"]

    return lambda rng: [unit(rng, place) for place in range(N)]


# Each has the factors, the covariates, and the same design as Python.
DESIGNS = {
    "dropout and accrual": (
        {"end": "min(exponential(0.05), 20 - uniform(0, 12))"},
        None,
        one_by_one(end=lambda rng, **_: min(rng.exponential(20), 20 - rng.uniform(0, 12))),
    ),
    "both sides": (
        {"floor": "uniform(0, 8)", "end": "weibull(shape=2, scale=12)"},
        None,
        one_by_one(
            floor=lambda rng, **_: rng.uniform(0, 8), end=lambda rng, **_: 12 * rng.weibull(2)
        ),
    ),
    "double truncation": (
        {"entry": "uniform(0, 15)", "ceiling": "entry + 12"},
        None,
        one_by_one(
            entry=lambda rng, **_: rng.uniform(0, 15), ceiling=lambda entry, **_: entry + 12
        ),
    ),
    "entry that selects on a covariate": (
        {"entry": "exponential(0.1)*exp(-z/4)", "end": "entry + 8"},
        RANDOM_Z,
        one_by_one(
            z=lambda rng, **_: rng.normal(),
            entry=lambda rng, z, **_: rng.exponential(10) * np.exp(-z / 4),
            end=lambda entry, **_: entry + 8,
        ),
    ),
    "some end before they enter": (
        {"entry": "uniform(0, 10)", "end": "uniform(2, 30)", "ceiling": 25},
        DEALT_Z,
        one_by_one(
            z=lambda place, **_: place % 2,
            entry=lambda rng, **_: rng.uniform(0, 10),
            end=lambda rng, **_: rng.uniform(2, 30),
            ceiling=lambda **_: 25,
        ),
    ),
    "current status": (
        {"visit_gap": "uniform(0, 20)", "visit_count": 1},
        None,
        one_by_one(gap=lambda rng, **_: rng.uniform(0, 20), visits=1),
    ),
    "visits without a count": (
        {"visit_gap": "gamma(shape=2, scale=2)"},
        None,
        one_by_one(gap=lambda rng, **_: rng.gamma(2, 2)),
    ),
    "everything": (
        {
            "entry": "uniform(0, 4)",
            "floor": 5,
            "end": "uniform(8, 25)",
            "visit_gap": "uniform(1, 5)",
            "visit_count": 4,
        },
        None,
        one_by_one(
            entry=lambda rng, **_: rng.uniform(0, 4),
            floor=lambda **_: 5,
            end=lambda rng, **_: rng.uniform(8, 25),
            gap=lambda rng, **_: rng.uniform(1, 5),
            visits=4,
        ),
    ),
    "common visits": (
        {"entry": 1, "floor": 5, "end": 16, "visit_gap": 3, "visit_count": 4},
        None,
        one_by_one(
            entry=lambda **_: 1,
            floor=lambda **_: 5,
            end=lambda **_: 16,
            gap=lambda **_: 3,
            visits=4,
        ),
    ),
    "regular visits by arm": (
        {"visit_gap": "3 + 2*z", "visit_count": 3},
        DEALT_Z,
        one_by_one(z=lambda place, **_: place % 2, gap=lambda z, **_: 3 + 2 * z, visits=3),
    ),
    "informative": (
        {"end": "where(bernoulli(0.3), x*uniform(0, 1), inf)"},
        None,
        one_by_one(end=lambda rng, x, **_: x * rng.random() if rng.random() < 0.3 else INF),
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_samples_agree_with_the_literal_experiment(custom, name):
    factors, covariates, experiment = DESIGNS[name]
    assert_is_literally(custom(covariates, **factors).draw(0), experiment)


@pytest.mark.parametrize("name", DESIGNS)
def test_wald_intervals_cover_unless_the_censoring_is_informative(custom, name):
    factors, covariates, _ = DESIGNS[name]
    made = custom(covariates, **factors, n=500)
    cells = tuple(Cell("mle", target) for target in made.scenario.truth)
    results = Kernel(made.study, made.scenario).compute(Piece(cells, 0, 750))
    errors = [
        (each.estimates - made.scenario.truth[cell.target]) / each.columns["se"]
        for cell, each in results.series.items()
    ]
    coverage = (np.abs(errors) < 1.96).mean(axis=1)
    if name == "informative":
        assert coverage.min() < 0.5
        assert "informative" in made.study.cautions[0]
    else:
        assert coverage == pytest.approx(0.95, abs=0.03)
        assert not made.study.cautions


@pytest.mark.parametrize(
    ("named", "factors"),
    [
        ({"scheme": "complete"}, {"entry": 0, "end": "inf"}),
        ({"scheme": "type2", "r": 9}, {"end": "order(0.75*n)"}),
        ({"scheme": "type1", "time": 9}, {"end": "time", "time": 9}),
        ({"scheme": "type1", "p": 0.3}, {"end": "quantile(1 - p)", "p": 0.3}),
        ({"scheme": "hybrid", "r": 6, "time": 8}, {"end": "min(order(r), 8)", "r": 6}),
        ({"scheme": "hybrid", "r": 6, "time": 8, "stop": "last"}, {"end": "max(order(6), 8)"}),
        ({"scheme": "random_uniform", "p": 0.6}, {"end": "sample_quantile(0.6)*uniform(0.5, 1.5)"}),
        (
            {"scheme": "random_exponential", "p": 0.4},
            {"end": "exponential(c)", "p": 0.4, "solve": "c"},
        ),
        ({"scheme": "inspection", "times": [4, 8, 12]}, {"visit_gap": 4, "visit_count": 3}),
        ({"scheme": "detection_limit", "p": 0.3}, {"floor": "quantile(0.3)"}),
        ({"scheme": "losses", "deductible": 5, "limit": 15}, {"entry": "scale/2", "end": 15}),
        ({"scheme": "losses", "limit": 15, "above_limit": "dropped"}, {"ceiling": 15}),
        (
            {"scheme": "per_unit", "floors": [5], "ends": [14], "visits": [4, 8]},
            {"floor": 5, "end": 14, "visit_gap": "uniform(4, 4)", "visit_count": 2},
        ),
        (
            {"scheme": "grouped", "deductible": 2, "bounds": [6, 10, 14]},
            {"entry": 2, "visit_gap": 4, "visit_count": 3},
        ),
    ],
    ids=lambda x: x.get("scheme", ""),
)
def test_custom_agrees_with_a_named_scheme(custom, named, factors):
    theirs, ours = custom(**named).draw(0), custom(**factors).draw(0)
    assert_same_law(features_of(ours), features_of(theirs))
    assert (type(ours), ours.kind) == (type(theirs), theirs.kind)


def test_every_valid_estimator_takes_the_design(custom):
    custom(
        estimators={"gls": "gls", "exact": {"method": "mle", "interval": "pivotal"}}, end="order(9)"
    )
    custom(estimators={"chi": "min_chisq"}, visit_gap=4, visit_count=3)
    custom(DEALT_Z, estimators={"cox": "cox"}, end="uniform(0, 30)", effect="hazard")
    with pytest.raises(InputError, match="mps needs exact or right-censored data"):
        custom(estimators={"mps": "mps"}, floor=2)


@pytest.mark.parametrize(
    ("factors", "censored_share"),
    [
        ({"end": "uniform(0, c)"}, lambda c: integrate.quad(LAW.sf, 0, c)[0] / c),
        ({"end": "uniform(9, c)"}, lambda c: integrate.quad(LAW.sf, 9, c)[0] / (c - 9)),
        ({"floor": "exp(c)*1000"}, lambda c: LAW.cdf(1000 * np.exp(c))),
        ({"end": "where(bernoulli(c), 5, inf)"}, lambda c: c * LAW.sf(5)),
        ({"entry": 4, "end": "c"}, lambda c: LAW.sf(c) / LAW.sf(4)),
        ({"visit_gap": "c", "visit_count": 3}, lambda c: LAW.sf(3 * c)),
    ],
)
def test_a_solved_constant_censors_the_stated_share(custom, factors, censored_share):
    made = custom(**factors, p=0.35, solve="c")
    (name,) = (name for name, x in factors.items() if "c" in str(x))
    before, after = factors[name].split("c")
    solved = made.scenario.design.options[name].removeprefix(before).removesuffix(after)
    assert censored_share(float(solved.strip("()"))) == pytest.approx(0.35, abs=5e-4)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"entry": 60}, "keep almost no one"),
        ({"entry": "uniform(50, 90)"}, "keep almost no one"),
        ({"entry": 9, "ceiling": 5}, "keep almost no one"),
        ({"entry": "500*z", "covariates": DEALT_Z}, "keep almost no one"),
        ({"visit_gap": "normal(2, 1)"}, "a gap must be above 0"),
        ({"visit_gap": -1, "visit_count": 3}, "a gap must be above 0"),
        ({"visit_gap": "uniform(0, 0.001)"}, "over 1,000 visits"),
        ({"visit_gap": 1, "visit_count": 2.5}, "whole number"),
        ({"visit_gap": "2*z", "covariates": DEALT_Z}, "a gap must be above 0"),
        ({"floor": 10, "end": 5}, "swapped"),
        ({"ends": 5}, "Did you mean 'end'"),
        ({"visit_count": 2}, "needs a visit_gap"),
        ({"entry": "uniform(5, 9)", "end": "uniform(0, 5)"}, "before every unit's entry"),
        ({"end": "min(c, 5)", "p": 0.1, "solve": "c"}, "no value of c censors"),
        ({"end": "uniform(0, c)", "p": 0.1}, "p needs solve"),
        ({"end": "uniform(0, c)", "solve": "c"}, "needs p"),
        ({"end": "uniform(0, c)"}, "'c' is not x, a covariate or a factor"),
        ({"end": "uniform(5)"}, r"written uniform\(a, b\)"),
        ({"end": "unifrom(0, 5)"}, "Did you mean 'uniform'"),
        ({"end": "weibull(2, 30)"}, r"weibull\(shape=..., scale=...\)"),
        ({"end": "normal(9, -1)"}, "no value for some units"),
        ({"end": "order(13)"}, "more than n"),
        ({"floor": "order(2.5)"}, "whole number from 1 to 12"),
        ({"entry": "order(2)"}, "decides the sample"),
        ({"end": "floor + 1", "floor": "end - 1"}, "defined by itself"),
        ({"end": 0.001}, "too few failures"),
        ({"floor": 1000}, "every unit left-censored"),
        ({"end": "x/2", "covariates": {"x": "normal(0, 1)", **DEALT_Z}}, "x is the lifetime"),
        ({"covariates": {"z": "w + 1", "w": "normal(0, 1)"}}, "only those above it"),
        ({"covariates": {"z": "1 + 2"}}, "constant"),
    ],
)
def test_a_design_that_cannot_work_is_refused_before_the_run(custom, factors, words):
    with pytest.raises(InputError, match=words):
        custom(**factors)


@pytest.mark.parametrize(
    ("factors", "solution"),
    [
        ({"end": "order(c)", "n": 50, "p": 0.26}, "order(37)"),
        ({"end": "uniform(0, c)", "p": 0}, "uniform(0, inf)"),
        ({"end": "c", "p": 0.5, "family": "normal", "mu": 2020.005, "sigma": 0.001}, "2020.005"),
    ],
)
def test_solve_finds_a_whole_number_a_limit_and_a_narrow_root(custom, factors, solution):
    parameters = {"shape": None, "scale": None} if "family" in factors else {}
    made = custom(**factors | parameters, solve="c")
    assert made.scenario.design.options["end"] == solution


def test_a_cured_share_needs_formulas_that_end(custom):
    cured = {"define": {"families": {"cured": CURED}}, "family": "cured", "cure": 0.3}
    for ending in (
        {"end": "exponential(0.1)"},
        {"ceiling": "uniform(5, 50)"},
        {"visit_gap": "uniform(1, 2)", "visit_count": 9},
    ):
        assert np.isfinite(custom(**cured, **ending).draw(0).intervals().lower.max())
    for endless in (
        {"end": "max(order(3), 5)"},
        {"entry": "uniform(0, 1)"},
        {"visit_gap": 1},
        {"end": "where(bernoulli(0.999), 30, inf)"},
        {"visit_gap": "uniform(1, 2)"},
    ):
        with pytest.raises(InputError, match="never fails"):
            custom(**cured, **endless)


def test_selecting_few_units_takes_little_memory(custom):
    made = custom(entry="uniform(0, 1500)", n=500)  # This keeps 0.6%.
    tracemalloc.start()
    seen = made.draw(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (seen.lower > seen.entry).all()
    assert peak < 6 * sum(x.nbytes for x in (seen.lower, seen.upper, seen.entry))


def test_an_end_at_or_below_zero_carries_no_information(custom):
    samples = custom(end="normal(10, 10)", n=60).draw(0)[:5]
    for row, shape in enumerate(fit(samples, "weibull")["shape"]):
        time, event = samples.time[row], samples.event[row]
        rest = type(samples).sorted(time[time > 1e-200], event[time > 1e-200])
        assert len(rest.time) < 60
        assert shape == pytest.approx(fit(rest, "weibull")["shape"], rel=1e-7)


def test_covariates_use_those_above_them_and_any_family(custom):
    covariates = {
        "z": {"levels": [0, 1]},
        "b": "normal(rho*z, 1)",
        "a": "b + log(gie(alpha=1, lam=2))",
    }
    made = custom(covariates, define={"families": {"gie": GIE}}, rho=0.7, scheme="type1", p=0.3)
    samples = made.draw(0)
    z, b, a = (samples.covariates[name].ravel() for name in "zba")
    assert stats.kstest(b - 0.7 * z, "norm").pvalue > 1e-3
    assert stats.kstest(2 / np.exp(a - b), "expon").pvalue > 1e-3
    assert samples.event.mean() == pytest.approx(0.7, abs=0.005)
