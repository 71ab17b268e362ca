import numpy as np
import pytest
from scipy import stats
from support.laws import LAWS, frozen

from estimators import InputError
from estimators.families import FAMILIES
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study


@pytest.fixture
def draw(study_file):
    def first_block(*overrides, **factors):
        study = load_study(
            study_file(factors=factors, estimators=["mle"], baseline=None), overrides
        ).study
        return Sampler(study, study.scenarios[0]).draw(0), study.scenarios[0]

    return first_block


@pytest.mark.parametrize("rng", ["numpy", "r"])
@pytest.mark.parametrize(
    ("factors", "law"),
    [
        ({"family": "normal", "mu": 3, "sigma": 2}, stats.norm(3, 2)),
        ({"family": "logistic"}, stats.logistic()),
        ({"family": "sev"}, stats.gumbel_l()),
        ({"family": "lev"}, stats.gumbel_r()),
        ({"family": "lognormal", "sigma": 0.5}, stats.lognorm(0.5)),
        ({"family": "loglogistic", "sigma": 0.5}, stats.fisk(2)),
        ({"family": "weibull", "shape": 2, "rate": 4}, stats.weibull_min(2, scale=0.5)),
        ({"family": "pareto", "shape": 3, "scale": 7}, stats.lomax(3, scale=7)),
    ],
)
def test_lifetimes_follow_the_family(draw, factors, law, rng):
    samples, _ = draw(f"rng={rng}", n=10, **factors)
    assert stats.kstest(samples.time.ravel(), law.cdf).pvalue > 0.001


def test_r_normals(draw):
    samples, _ = draw("rng=r", "seed=100", family="normal", n=2)
    assert samples.time[0] == pytest.approx([-0.5021923505, 0.1315311653], abs=1e-10)


@pytest.mark.parametrize(("p", "failures"), [(0.25, 8), (0.35, 6), (0, 10)])
def test_type2_rounds_half_to_even(draw, p, failures):
    samples, _ = draw(family="sev", n=10, scheme="type2", p=p)
    assert (samples.event.sum(axis=1) == failures).all()
    assert (samples.time[:, -1] == samples.time[:, failures - 1]).all()


@pytest.mark.parametrize(
    ("factors", "share"),
    [
        ({"scheme": "type1", "p": 0.3}, 0.3),
        ({"scheme": "type1", "time": 2}, np.exp(-2)),
        ({"scheme": "random_exponential", "p": 0.6}, 0.6),
        ({"scheme": "random_exponential", "censoring_rate": 3, "shape": 1, "scale": 1}, 0.75),
        ({"scheme": "random_exponential", "p": 0.2, "shape": 0.3, "scale": 1e6}, 0.2),
        ({"scheme": "random_exponential", "p": 0.4, "family": "normal", "mu": 2.5}, 0.4),
        (
            {
                "scheme": "random_uniform",
                "p": 0.5,
                "around": "population",
                "family": "logistic",
                "mu": 9,
            },
            0.5,
        ),
        # E[exp(−C)] for C uniform on (q/2, 3q/2), with q = ln 2.
        (
            {"scheme": "random_uniform", "p": 0.5, "around": "population"},
            (2**-0.5 - 2**-1.5) / np.log(2),
        ),
    ],
)
def test_the_censored_share_is_as_designed_and_is_reported(run, study_file, factors, share):
    found = run(study_file(factors={"family": "weibull", "n": 40} | factors, replicates=3000))
    row = found.summary.query("measure == 'censored_share'").iloc[0]
    assert abs(row["value"] - share) < 4 * row["mcse"] < 0.01


@pytest.mark.parametrize("above", ["capped", "dropped"])
def test_grouped_losses(draw, above):
    factors = {"deductible": 1000, "limit": 100_000, "p": 0.2, "above_limit": above}
    samples, scenario = draw(family="lognormal", sigma=1.5, n=300, scheme="grouped", **factors)
    law, nominal = (
        stats.lognorm(1.5, scale=np.exp(scenario.truth["mu"])),
        np.linspace(1000, 100_000, 19),
    )
    assert law.sf(100_000) / law.sf(1000) == pytest.approx(0.2)
    assert samples.as_truncated().bounds == pytest.approx(nominal)
    assert samples.bounds[-1] == (np.inf if above == "capped" else 100_000)
    expected, total = -np.diff(law.sf(samples.bounds)), samples.counts.sum(axis=0)
    assert stats.chisquare(total, expected / expected.sum() * total.sum()).pvalue > 0.001


def test_classes_of_equal_probability_or_given_bounds(draw):
    common = {
        "family": "pareto",
        "shape": 2.5,
        "scale": 3e4,
        "n": 1_000_000,
        "scheme": "grouped",
        "deductible": 5000,
    }
    samples, _ = draw(spacing="equal_probability", classes=10, **common)
    law = stats.lomax(2.5, scale=3e4)
    assert -np.diff(law.sf(samples.bounds)) / law.sf(5000) == pytest.approx(np.full(10, 0.1))
    assert list(draw(bounds=[1e4, 2e4, 9e4], **common)[0].bounds) == [5000, 1e4, 2e4, 9e4, np.inf]


def test_untruncated_classes_have_a_likelihood_ratio_set(run, study_file):
    factors = {"family": "lognormal", "n": 300, "scheme": "grouped", "spacing": "equal_probability"}
    study = study_file(factors=factors, estimators=["likelihood_ratio"], baseline=None)
    row = run(study, "replicates=600").summary.query("target == 'set' and measure == 'coverage'")
    assert abs(row["value"].item() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 600)
    with pytest.raises(InputError, match="without truncation"):
        run(study, "factors.deductible=0.5")


def test_random_censoring_counts_from_zero(draw):
    with pytest.raises(InputError, match="'normal' has 50% below 0"):
        draw(family="normal", n=10, scheme="random_exponential", p=0.3)


def test_as_truncated_agrees_where_losses_were_dropped(run):
    small = [
        "factors.deductible=1000",
        "factors.limit=100000",
        "factors.p=0.3",
        "factors.n=1000",
        "replicates=50",
    ]
    for above, agree in (("dropped", True), ("capped", False)):
        rows = run("grouped_limited", *small, f"factors.above_limit={above}", out=above).replicates
        plain, truncated = (
            rows.loc[rows["estimator"] == x, "estimate"].to_numpy()
            for x in ("mle", "mle_as_truncated")
        )
        assert np.array_equal(plain, truncated, equal_nan=True) == agree
    assert np.isfinite(plain).all()
    assert np.isnan(truncated).all()


@pytest.mark.parametrize("name", [x for x in LAWS if x not in ("topp", "rated")])
def test_every_family_is_drawn_from_and_located(study_file, name):
    def scenario_of(factors):
        path = study_file(factors={"family": name} | factors, estimators=["mle"], baseline=None)
        study = load_study(path).study
        return study.scenarios[0], Sampler(study, study.scenarios[0])

    scenario, kernel = scenario_of(LAWS[name][0] | {"n": 100_000})
    assert scenario.truth == pytest.approx(LAWS[name][0])
    assert stats.kstest(kernel.draw(0).time[0][::20], frozen(name).cdf).pvalue > 0.5

    family, (deductible, limit) = FAMILIES[name], frozen(name).ppf([0.3, 0.9]).tolist()
    given = {k: x for k, x in LAWS[name][0].items() if family.role(k) != family.location}
    window = {"scheme": "grouped", "deductible": deductible, "limit": limit, "p": 1 / 7, "n": 50}
    assert scenario_of(given | window)[0].design.parameters == pytest.approx(
        scenario.design.parameters
    )
