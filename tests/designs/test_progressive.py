"""Progressive plans with a clock, chance or covariates, and tests that run apart by `by`."""

import tracemalloc

import numpy as np
import pytest
from support.designs import WEIBULL, assert_is_literally, sampler_of

from estimators import InputError, fit
from pipeline.study.load import load_study

N, INF = 12, np.inf
DEALT_Z = {"z": {"levels": [0, 1]}}
MLE = {"estimators": {"mle": "mle"}, "baseline": "mle"}


def life_test(
    rng,
    zs,
    removals,
    time=INF,
    stop="first",
    at_least=0,
    r=None,
    removal_probability=None,
    group_size=1,
):
    """Watch the groups from one failure to the next, as the technician would."""
    running = [(min(10 * rng.weibull(1.5, group_size)) * np.exp(0.5 * z), z) for z in zs]
    r, seen, failures, now = r or len(removals), [], 0, 0

    def leave(groups, at):
        seen.extend((at, INF, 0, INF, z) for _, z in groups for _ in range(group_size))

    while running:
        x, z = min(running)
        if x > time and (
            (stop == "first" and failures >= at_least) or (stop == "last" and failures >= r)
        ):
            now = max(now, time)
            break
        running.remove((x, z))
        now, failures = x, failures + 1
        seen += [(x, x, 0, INF, z), *[(x, INF, 0, INF, z)] * (group_size - 1)]
        if failures >= r and not (stop == "last" and now < time):
            break
        if failures < r and not (stop == "adaptive" and now > time):
            spare = len(running) - (r - failures)
            count = (
                rng.binomial(spare, removal_probability)
                if removal_probability
                else removals[failures - 1]
            )
            running = [running[at] for at in rng.permutation(len(running))]
            leave(running[:count], now)
            running = running[count:]
    leave(running, now)
    return seen


PLAN = [2, 0, 1, 1, 0, 2]
PLANS = [
    {"removals": PLAN},
    {"removals": PLAN, "time": 7},
    {"removals": PLAN, "time": 4, "at_least": 3},
    {"removals": PLAN, "time": 11, "stop": "last"},
    {"removals": PLAN, "time": 4, "stop": "adaptive"},
    {"removals": PLAN, "time": 3, "stop": "adaptive", "group_size": 3},
    {"removals": "binomial", "r": 6, "removal_probability": 0.3},
    {"removals": "binomial", "r": 6, "removal_probability": 0.2, "time": 8},
]


@pytest.mark.parametrize("has_covariate", [False, True])
@pytest.mark.parametrize("plan", PLANS, ids=str)
def test_samples_agree_with_the_literal_experiment(study_file, plan, has_covariate):
    factors = {"scheme": "progressive", "n": N, **plan, "beta_z": 0.5 if has_covariate else None}
    samples = sampler_of(study_file, factors, DEALT_Z if has_covariate else None).draw(0)
    zs = np.arange(N) % 2 * has_covariate
    assert_is_literally(samples, lambda rng: life_test(rng, zs, **plan))


@pytest.mark.parametrize("plan", PLANS[4:7], ids=str)
def test_the_exponentials_mle_has_its_exact_mean_and_variance(study_file, plan):
    factors = {"family": "exponential", "shape": None, "scheme": "progressive", "n": N, **plan}
    made = sampler_of(study_file, factors)
    scale = np.concatenate([fit(made.draw(block), "exponential")["scale"] for block in range(4)])
    assert len(scale) >= 10_000
    assert scale.mean() == pytest.approx(10, abs=3.5 * 10 / np.sqrt(6 * len(scale)))
    # The estimate is gamma with shape 6, whose kurtosis is 4.
    assert scale.var() == pytest.approx(100 / 6, rel=3.5 * np.sqrt(3 / len(scale)))


@pytest.mark.parametrize(
    ("factors", "plan"),
    [
        ({"scheme": "progressive", "removals": [1, 0, 2]}, {"removals": [1, 0, 2]}),
        ({"scheme": "type2", "r": 4, "n": N}, {"removals": [0, 0, 0, 2]}),
        (
            {"scheme": "custom", "end": "min(order(n - 2), 9)", "n": N},
            {"removals": [0] * 4, "time": 9},
        ),
    ],
)
def test_by_runs_each_level_as_a_test_of_its_own(study_file, factors, plan):
    made = sampler_of(study_file, factors | {"by": "z", "beta_z": 0.5}, DEALT_Z)
    assert made.scenario.factors["n"] == N
    assert_is_literally(
        made.draw(0), lambda rng: [x for z in (0, 1) for x in life_test(rng, [z] * 6, **plan)]
    )


@pytest.mark.parametrize(
    "factors",
    [
        {"scheme": "complete"},
        {"scheme": "type1", "p": 0.4},
        {"scheme": "progressive", "p": 0.4, "removals": "even", "time": 6, "stop": "adaptive"},
        {"scheme": "grouped", "deductible": 2, "limit": 20, "classes": 6},
        {"scheme": "inspection", "times": [5, 10, 15], "withdrawn": 0.1},
        {"scheme": "custom", "entry": "uniform(0, 9)", "end": "entry + c", "p": 0.4, "solve": "c"},
    ],
    ids=lambda x: x["scheme"],
)
def test_by_serves_any_scheme_and_unequal_levels(study_file, factors):
    made = sampler_of(
        study_file, factors | {"by": "z", "beta_z": 0.5, "n": 450}, {"z": {"levels": [0, 1, 1]}}
    )
    samples = made.draw(0)
    seen = samples.intervals()
    assert ((seen.count * seen.covariates["z"]).sum(axis=1) == 300).all()
    found = fit(samples, "weibull")
    errors = (found["beta_z"] - 0.5) / found.se["beta_z"]
    assert abs(errors.mean()) < 3.5 / np.sqrt(len(errors))
    assert errors.std() == pytest.approx(1, abs=3 / np.sqrt(2 * len(errors)))
    if factors["scheme"] == "type1":  # Each level has its own time.
        assert samples.event[samples.covariates["z"] == 0].mean() == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("factors", "covariates", "words"),
    [
        ({"removals": "binomial", "r": 6}, None, "go together"),
        ({"removals": PLAN, "stop": "adaptive"}, None, "need a time"),
        ({"removals": PLAN, "time": 5, "at_least": 7}, None, "up to r: 6"),
        ({"removals": PLAN, "time": 0.01}, None, "too few failures"),
        ({"removals": "last", "r": 7, "by": "z"}, DEALT_Z, "In one of 6, r: 7 is more"),
        ({"removals": PLAN, "by": "w"}, DEALT_Z, "the covariate 'w' is not known"),
        ({"removals": PLAN, "by": "z"}, {"z": {"bernoulli": 0.5}}, "needs a fixed size"),
        ({"removals": PLAN, "by": "z"}, None, "needs its covariate"),
    ],
)
def test_a_wrong_plan_is_refused(study_file, factors, covariates, words):
    with pytest.raises(InputError, match=words):
        sampler_of(study_file, {"scheme": "progressive", "n": N} | factors, covariates)


def test_a_time_that_was_crossed_for_another_scheme_is_still_ignored(study_file):
    shared = WEIBULL | {"n": N, "r": 6, "removals": "even"}
    crossed = load_study(
        study_file(factors=shared | {"scheme": ["type1", "progressive"], "time": 9}, **MLE)
    )
    assert "time" not in crossed.study.scenarios[1].factors
    assert "ignores time" in crossed.warnings[0]
    levels = [{"scheme": name, "time": 9} for name in ("type1", "progressive")]
    linked = load_study(study_file(factors=shared | {"scheme": levels}, **MLE))
    assert linked.study.scenarios[1].design.options["time"] == 9


@pytest.mark.parametrize(
    "line",
    [
        "factors: {removals: (10,0*9)}",
        "factors:\n  removals: [(10, 0*9), (0*9, 10)]",
        "factors:\n  end: [uniform(0, 5), 3]",
    ],
)
def test_an_unquoted_plan_or_formula_is_told_to_add_quotes(tmp_path, line):
    (study := tmp_path / "study.yaml").write_text(line)
    with pytest.raises(InputError, match="Add quotes"):
        load_study(study)


@pytest.mark.parametrize(
    "factors",
    [
        {"removals": "(" + ", ".join(["0*999999"] * 900) + ")"},
        {"removals": [f"(0*{999_000 + k})" for k in range(600)]},
        {"removals": "even", "n": [999_000 + k for k in range(900)], "p": 0.5},
    ],
)
def test_a_huge_plan_is_refused_before_it_is_expanded(study_file, factors):
    study = study_file(factors=WEIBULL | {"scheme": "progressive"} | factors, **MLE)
    tracemalloc.start()
    with pytest.raises(InputError, match="over the limit"):
        load_study(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
