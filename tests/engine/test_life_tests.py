"""Each scheme against a slow, literal simulation of its experiment."""

import numpy as np
import pytest
from scipy import stats

from estimators import InputError, RightCensored, confidence_set, estimator, fit, observations
from pipeline.model.study import Cell, Piece
from pipeline.simulate.kernel import Kernel
from pipeline.simulate.sampler import Sampler
from pipeline.study.load import load_study

LAW = stats.weibull_min(1.5, scale=10)
N = 12


def life(rng, size=None):
    return 10 * rng.weibull(1.5, size)


# Each returns a (lower, upper, entry) for every unit.
def progressive(rng, removals, group_size=1):
    groups, seen = [list(life(rng, group_size)) for _ in range(N)], []
    for count in removals:
        now = min(map(min, groups))
        groups = [each for each in groups if min(each) > now]
        groups = [groups[at] for at in rng.permutation(len(groups))[count:]]
        seen += [(now, now, 0)] + [(now, np.inf, 0)] * ((count + 1) * group_size - 1)
    return seen


def hybrid(rng, r, time, stop="first"):
    x = sorted(life(rng, N))
    end = (min if stop == "first" else max)(x[r - 1], time)
    return [(t, t, 0) if t <= end else (end, np.inf, 0) for t in x]


def type2(rng, r):
    return hybrid(rng, r, np.inf)


def inspection(rng, times, withdrawn=0):
    alive, seen = life(rng, N), []
    for before, now in zip([0, *times], times, strict=False):
        seen += [(before, now, 0)] * np.count_nonzero(alive <= now)
        alive = alive[alive > now]
        leaving = len(alive) if now == times[-1] else int(len(alive) * withdrawn)
        seen, alive = seen + [(now, np.inf, 0)] * leaving, alive[leaving:]
    return seen


def detection_limit(rng, limits=None, p=None):
    limits = (limits or [LAW.ppf(p)]) * N
    return [(0, c, 0) if x < c else (x, x, 0) for x, c in zip(life(rng, N), limits, strict=False)]


def losses(rng, deductible=0, limit=np.inf, above_limit="capped"):
    seen = []
    while len(seen) < N:
        if deductible < (x := life(rng)) <= limit:
            seen.append((x, x, deductible))
        elif x > limit and above_limit == "capped":
            seen.append((limit, np.inf, deductible))
    return seen


def delayed_entry(rng, entry, follow_up):
    seen = []
    for age in rng.uniform(0, entry, N):
        while (x := life(rng)) <= age:
            pass
        seen.append((x, x, age) if x <= age + follow_up else (age + follow_up, np.inf, age))
    return seen


CASES = [
    (type2, {"r": 7}),
    (progressive, {"removals": [3, 0, 0, 2, 0, 1]}),
    (progressive, {"removals": [0, 4, 0, 0, 3], "group_size": 3}),
    (hybrid, {"r": 6, "time": 8}),
    (hybrid, {"r": 6, "time": 8, "stop": "last"}),
    (inspection, {"times": [4, 8, 14]}),
    (inspection, {"times": [4, 8, 14], "withdrawn": 0.25}),
    (detection_limit, {"p": 0.3}),
    (detection_limit, {"limits": [3, 9]}),
    (losses, {"limit": 12}),
    (losses, {"deductible": 5, "limit": 15}),
    (losses, {"deductible": 2, "limit": 18, "above_limit": "dropped"}),
    (delayed_entry, {"entry": 12, "follow_up": 6}),
]


@pytest.fixture
def sampler(study_file):
    def make(scheme, estimators=("mle",), **factors):
        factors = {"family": "weibull", "shape": 1.5, "scale": 10, "scheme": scheme} | factors
        factors = {name: x for name, x in factors.items() if x is not None}
        study = load_study(
            study_file(factors=factors, estimators=list(estimators), baseline=estimators[0])
        ).study
        return Sampler(study, study.scenarios[0])

    return make


def features(lower, upper, entry, count):
    lower, entry, failed = np.maximum(lower, 0), np.maximum(entry, 0), upper < np.inf
    terms = [
        lower,
        lower**2,
        np.where(failed, upper, 0),
        failed,
        lower == upper,
        entry,
        entry * lower,
    ]
    sums = np.array([(count * each).sum(axis=1) for each in terms])
    return np.vstack([sums, np.where(count > 0, lower, 0).max(axis=1)]).round(9)


@pytest.mark.parametrize(("experiment", "factors"), CASES)
def test_samples_agree_with_the_literal_experiment(sampler, experiment, factors):
    rng, made = np.random.default_rng(0), sampler(experiment.__name__, n=N, **factors)
    lower, upper, entry = np.moveaxis([experiment(rng, **factors) for _ in range(1500)], 2, 0)
    seen = (samples := made.draw(0)).intervals()
    ours = features(seen.lower, seen.upper, seen.entry, seen.count)
    for own, literal in zip(ours, features(lower, upper, entry, 1), strict=True):
        assert stats.ks_2samp(own, literal, method="asymp").pvalue > 0.001
    censored = upper == np.inf if experiment is inspection else lower < upper
    assert made.censored_share(samples).mean() == pytest.approx(censored.mean(), abs=0.015)


@pytest.mark.parametrize(
    ("scheme", "factors"),
    [("complete", {}), ("type2", {"p": 0.3}), ("progressive", {"removals": "even", "p": 0.5})],
)
def test_a_piece_across_blocks_gives_the_bits_of_each_block_alone(sampler, scheme, factors):
    made = sampler(scheme, n=600, **factors)  # in blocks of 250
    cell, piece = Cell("mle", "shape"), slice(130, 1320)
    results = Kernel(made.study, made.scenario).compute(Piece((cell,), piece.start, piece.stop))
    together = results.series[cell].columns
    alone = [fit(made.draw(block), "weibull") for block in range(6)]
    for column, part in (("estimate", "estimates"), ("se", "se")):
        values = np.concatenate([getattr(each, part)["shape"] for each in alone])
        assert np.array_equal(together[column], values[piece])


@pytest.mark.parametrize(("experiment", "factors"), CASES)
def test_at_large_n_the_mle_is_unbiased_and_wald_intervals_cover(sampler, experiment, factors):
    large = (
        {"r": 300}
        if "r" in factors
        else {"removals": "even", "p": 0.5}
        if "removals" in factors
        else {}
    )
    made = sampler(experiment.__name__, n=600, **factors | large)
    blocks = range(-(-500 // made.scenario.design.block))
    fits = [fit(made.draw(block)[:500], "weibull") for block in blocks]
    for name, truth in made.scenario.truth.items():
        values, errors = (
            np.concatenate([getattr(x, part)[name] for x in fits]) for part in ("estimates", "se")
        )
        assert abs(values.mean() - truth) < 0.25 * values.std()
        assert np.mean(abs(values - truth) < 1.96 * errors) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("removals", ["first", "last", "middle", "even"])
def test_under_any_plan_the_exponential_scale_has_variance_scale_squared_over_r(sampler, removals):
    made = sampler("progressive", family="exponential", shape=None, n=20, r=5, removals=removals)
    scale = fit(samples := made.draw(0), "exponential")["scale"]
    assert scale == pytest.approx((samples.failure_times * (samples.removals + 1)).sum(axis=1) / 5)
    assert scale.var() == pytest.approx(10**2 / 5, rel=4 * np.sqrt((2 + 6 / 5) / len(scale)))
    expected = {
        "first": [15, 0, 0, 0, 0],
        "last": [0, 0, 0, 0, 15],
        "middle": [0, 0, 15, 0, 0],
        "even": [3] * 5,
    }
    assert list(samples[0].removals) == expected[removals]


def test_the_example_of_viveros_and_balakrishnan():
    times, removals = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.50, 7.35], [0, 0, 3, 0, 3, 0, 0, 5]
    data = observations(times * 2, [1] * 8 + [0] * 8, count=[1] * 8 + removals)
    found = fit(data, "weibull")
    assert (found["mu"], found["sigma"]) == pytest.approx((2.22196, 1.02635), abs=5e-6)
    units = RightCensored.sorted(
        np.repeat(data.lower, data.count.astype(int)),
        np.repeat(data.upper < np.inf, data.count.astype(int)),
    )
    spelt_out = fit(observations(units.time, units.event), "weibull")
    assert spelt_out.interval("mu", "pivotal") == pytest.approx(found.interval("mu", "pivotal"))


def test_sets_and_pivots_are_exact_under_a_progressive_plan(sampler):
    samples = sampler("progressive", removals=[4, 0, 1], group_size=2).draw(0)
    region, error = (
        confidence_set(samples, "weibull", level=0.99),
        np.sqrt(0.01 * 0.99 / len(samples)),
    )
    assert region.exact
    assert region.contains(shape=1.5, scale=10).mean() == pytest.approx(0.99, abs=3 * error)
    lower, upper = fit(samples, "weibull").interval("q0.1", "pivotal", 0.98).T
    assert (np.mean(LAW.ppf(0.1) < lower), np.mean(LAW.ppf(0.1) > upper)) == pytest.approx(
        (0.01, 0.01), abs=3 * error
    )


def test_plans_are_read_and_shown_as_papers_write_them(study_file):
    removals = [[0, 0, 0, 0, 5], "(2, 1*2)", ["0*2", 3]]
    factors = {"family": "weibull", "scheme": "progressive", "removals": removals}
    scenarios = load_study(study_file(factors=factors)).study.scenarios
    shown = [(each.factors["removals"], each.factors["n"]) for each in scenarios]
    assert shown == [("(0*4, 5)", 10), ("(2, 1*2)", 7), ("(0*2, 3)", 6)]


@pytest.mark.parametrize(
    ("scheme", "factors", "words"),
    [
        ("progressive", {"removals": [0, 0, 5]}, r"\(0\*2, 5\).* add up to 8 and not to n: 12"),
        ("progressive", {"removals": [6, -1, 4]}, "at least 0"),
        ("progressive", {"removals": "first"}, "needs one of p"),
        ("progressive", {"removals": [5, 5], "r": 3}, "another number"),
        ("type2", {"r": 13}, "more than n"),
        ("type2", {"r": 5, "p": 0.2}, "needs one of p"),
        ("hybrid", {"r": 5, "time": 0.01}, "too few failures"),
        ("inspection", {"times": [4, 2, 9]}, "must rise"),
        ("inspection", {"times": [0, 2, 9]}, "within the support"),
        ("detection_limit", {}, "needs one of p"),
        ("losses", {"deductible": 9, "limit": 5}, "must be above"),
        ("losses", {"deductible": 900}, "almost nothing"),
        ("losses", {"deductible": 2, "estimators": ["mps"]}, "needs exact or right-censored data"),
        ("inspection", {"times": [4, 8], "withdrawn": 0.1, "estimators": ["cvm"]}, "needs grouped"),
    ],
)
def test_a_design_that_cannot_work_gets_one_clear_message(sampler, scheme, factors, words):
    with pytest.raises(InputError, match=words):
        sampler(scheme, n=N, **factors)


def test_a_users_factor_keeps_its_meaning_beside_a_later_scheme(study_file):
    @estimator
    def own(sample, *, times: int = 1):
        return {"shape": times}

    study = study_file(
        factors={"family": "weibull", "n": 5, "times": [1, 2]}, estimators=["own"], baseline=None
    )
    assert [each.swept for each in load_study(study).study.scenarios] == [
        {"times": 1},
        {"times": 2},
    ]
