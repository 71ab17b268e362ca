import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import data as files
from support import scipy_reference as reference
from support.awkward import KINDS, awkward

from estimators import Grouped, InputError, RightCensored, confidence_set, fit, observations

EXPECTED = list(pd.read_csv(files.DATA / "expected.csv").itertuples())


def censored(family, scheme, rng, n=40):
    x = reference.draw(family, rng, n)
    end = {
        "complete": np.inf,
        "type2": np.sort(x)[int(0.7 * n)],
        "type1": np.quantile(x, 0.6),
        "random": reference.draw(family, rng, n),
    }[scheme]
    return np.minimum(x, end), x <= end


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: f"{row.file}-{row.family}")
def test_reference_fits(row):
    data = files.observations(files.dataset(row.file))
    if row.outcome == "invalid":
        with pytest.raises(InputError, match="outside the support"):
            fit(data, row.family)
        return
    found = fit(data, row.family)
    assert found.status == row.outcome
    if row.outcome == "ok":
        got = found["mu"], found["sigma"], found.loglik
        assert got == pytest.approx((row.mu, row.sigma, row.loglik), rel=1e-6)
        assert (found.se["mu"], found.se["sigma"]) == pytest.approx(
            (row.se_mu, row.se_sigma), rel=1e-4
        )
    else:
        assert found.reason
        assert np.isnan(found["mu"])


@pytest.mark.parametrize("scheme", ["complete", "type2", "type1", "random"])
@pytest.mark.parametrize("family", reference.FAMILIES)
def test_agrees_with_an_independent_optimiser(family, scheme):
    data = observations(*censored(family, scheme, np.random.default_rng(3), n=150))
    found = fit(data, family)
    ours = list(found.estimates.values())[:2]
    theirs, loglik = reference.maximise(family, data, (1.0, 0.7))
    assert ours == pytest.approx(theirs, rel=1e-5)
    assert found.loglik == pytest.approx(loglik, abs=1e-8)
    assert list(found.se.values())[:2] == pytest.approx(
        reference.standard_errors(family, data, ours), rel=1e-4
    )


def test_complete_normal_has_its_closed_form():
    found = fit([4.0, 1.0, 7.0, 4.0], "normal")
    sigma = np.sqrt(18 / 4)
    assert found.estimates == pytest.approx({"mu": 4, "sigma": sigma})
    assert found.se == pytest.approx({"mu": sigma / 2, "sigma": sigma / np.sqrt(8)}, rel=1e-5)
    # Var(mu + z·sigma) = sigma²·(1 + z²/2)/n
    z = stats.norm.ppf(0.1)
    assert found.standard_error("q0.1") == pytest.approx(
        sigma * np.sqrt((1 + z**2 / 2) / 4), rel=1e-5
    )


@pytest.mark.parametrize("method", ["mle", "graphical", "gls", "ls_adjusted"])
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("family", reference.STANDARD)
def test_equivariance(family, factor, method):
    time, event = censored(family, "random", np.random.default_rng(5))
    base = fit(observations(time, event), family, method)
    scaled = fit(observations(time * factor, event), family, method)
    if family in reference.LOG_FAMILIES:
        expected = base["mu"] + np.log(factor), base["sigma"]
    else:
        expected = base["mu"] * factor, base["sigma"] * factor
        shifted = fit(observations(time + factor, event), family, method)
        assert (shifted["mu"] - factor, shifted["sigma"]) == pytest.approx(
            (base["mu"], base["sigma"]), abs=1e-6
        )
    assert (scaled["mu"], scaled["sigma"]) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", reference.STANDARD)
def test_awkward_data_reach_the_maximum(family, kind):
    for seed in range(25):
        data = awkward(kind, family, np.random.default_rng(seed))
        found = fit(data, family)
        assert found.status == "ok", seed
        assert found.se["sigma"] > 0
    ours = found["mu"], found["sigma"]
    assert found.loglik == pytest.approx(reference.loglik(family, data, *ours), rel=1e-7, abs=1e-7)
    assert reference.maximise(family, data, ours)[1] <= found.loglik + 1e-7 * (
        1 + abs(found.loglik)
    )


@pytest.mark.parametrize("family", reference.STANDARD)
def test_far_truncation_has_an_estimate_exactly_where_the_limit_is_no_maximum(family):
    """The excess over the entry tends to an exponential. The score there decides."""
    outcomes = set()
    for seed in range(40):
        data = awkward("far_truncation", family, np.random.default_rng(seed))
        excess = reference.on_scale(family, data.lower) - reference.on_scale(family, data.entry)
        excess /= excess.mean()
        if reference.STANDARD[family] in (stats.norm, stats.gumbel_l):
            score = 2 - np.mean(excess**2)
        else:
            score = 0.5 - np.mean(np.exp(-excess))
        found = fit(data, family)
        assert found.status == ("ok" if score > 0 else "no_estimate"), seed
        outcomes.add(found.status)
    assert outcomes == {"ok", "no_estimate"}


@pytest.mark.parametrize("family", ["pareto", "normal", "logistic", "sev", "lev"])
def test_no_fit_near_the_exponential_limit_is_the_limit_itself(family):
    """Where the likelihood is flat to rounding, a solver can take noise for a maximum."""
    x = np.random.default_rng(0).exponential(size=(1500, 8))
    excess, entry = x / x.mean(axis=1, keepdims=True), 0 if family == "pareto" else 3
    found = fit(observations(x + entry, entry=entry), family)
    surplus = np.mean(excess**2, axis=1) - 2
    score = {"pareto": surplus, "normal": -surplus, "sev": -surplus}.get(
        family, 0.5 - np.mean(np.exp(-excess), axis=1)
    )
    ok, at_limit = found.status == "ok", -8 * (1 + np.log(x.mean(axis=1)))
    assert ok[score > 1e-5].all()
    assert (found.loglik[ok] > at_limit[ok] + 1e-10).all()
    assert set(found.status[~ok]) == {"no_estimate"}
    assert family == "pareto" or not ok[score < 0].any()  # Pareto can have a second peak


@pytest.mark.parametrize(
    ("family", "columns"),
    [
        ("pareto", {"time": [1, 4, 9, 11, 19, 20, 42, 70]}),
        ("sev", {"time": [1.1, 1.2, 1.2, 1.2, 1.3, 1.3, 2.5, 3.4], "entry": 1}),
        (
            "logistic",
            {
                "lower": [1e4, 2e4, 4e4, 1e5],
                "upper": [2e4, 4e4, 1e5, None],
                "count": [94, 47, 41, 18],
                "entry": 1e4,
            },
        ),
    ],
)
def test_a_likelihood_that_rises_all_the_way_to_a_limit(family, columns):
    """Each profile was followed in 60-digit arithmetic."""
    assert fit(observations(**columns), family).status == "no_estimate"


@pytest.mark.parametrize("family", reference.FAMILIES)
def test_row_order_and_counts_do_not_matter(family):
    rng = np.random.default_rng(8)
    time, event = censored(family, "random", rng, n=80)
    count, order = rng.integers(0, 4, 80), rng.permutation(80)
    counted = fit(observations(time[order], event[order], count=count[order]), family)
    repeated = fit(observations(np.repeat(time, count), np.repeat(event, count)), family)
    assert counted.status == "ok"
    assert counted.estimates == pytest.approx(repeated.estimates, rel=1e-8)
    assert counted.se == pytest.approx(repeated.se, rel=1e-5)
    assert counted.loglik == pytest.approx(repeated.loglik, rel=1e-12)


@pytest.mark.parametrize("family", reference.STANDARD)
def test_a_few_rows_with_large_counts_fit_as_their_repeats_do(family):
    rng = np.random.default_rng(0)
    time, event = rng.integers(1, 21, (1000, 3)), rng.random((1000, 3)) < 0.65
    count = rng.choice([1, 1, 500, 10_000], (1000, 3))
    found = fit(observations(time, event, count=count), family)
    assert set(found.status) == {"ok", "no_estimate"}
    for row in np.argsort(found["sigma"])[:3]:
        rows = observations(time[row].repeat(count[row]), event[row].repeat(count[row]))
        assert (found["mu"][row], found["sigma"][row]) == pytest.approx(
            tuple(fit(rows, family).estimates.values())[:2]
        )


def test_a_large_sample_has_its_highest_peak_found_too():
    """A mixture, whose likelihood also rises towards the exponential limit."""
    quantiles = [stats.expon.ppf((np.arange(m) + 0.5) / m) for m in (8000, 24_000)]
    x = np.r_[1e-4 * quantiles[0], np.sqrt(quantiles[1])]
    found = fit(x, "pareto")
    best, _ = reference.maximise("pareto", observations(x), (0.1, 1e-4))
    assert (found["shape"], found["scale"]) == pytest.approx(best, rel=1e-5)
    assert found.loglik > -len(x) * (1 + np.log(x.mean()))


def test_counts_are_never_expanded():
    small, huge = (
        fit(observations([1, 2, 4], [1, 1, 0], count=[k, k, k]), "weibull") for k in (1, 1e15)
    )
    assert huge["shape"] == pytest.approx(small["shape"])
    assert huge.se["shape"] == pytest.approx(small.se["shape"] / np.sqrt(1e15), rel=1e-5)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"time": [1, 2, 3], "event": [0, 0, 0]}, "no failures"),
        ({"time": [1, 3, 3, 3], "event": [0, 1, 1, 0]}, "one point"),
        ({"time": [5]}, "one point"),
        ({"lower": [0, 0], "upper": [2, 3]}, "left-censored"),
        ({"lower": [1, 2], "upper": [2, 3], "count": [4, 9]}, "one point"),
        ({"lower": [1, 2, 2.5], "upper": [3, 4, 2.5]}, "one point"),
        (
            {"lower": [0, 1, 0, 2], "upper": [1, None, 2, None], "count": [6, 4, 5, 5]},
            "does not rise",
        ),
        (
            {"lower": [0, 1, 0, 2], "upper": [1, None, 2, None], "count": [5, 5, 5, 5]},
            "does not rise",
        ),
        ({"time": [2, 5], "entry": [1, 5]}, "one point"),
    ],
)
@pytest.mark.parametrize("family", reference.LOG_FAMILIES)
def test_no_estimate_is_recognised(family, columns, reason):
    found = fit(observations(**columns), family)
    assert found.status == "no_estimate"
    assert reason in found.reason


@pytest.mark.parametrize("family", reference.FAMILIES)
def test_a_truncated_survivor_can_outweigh_the_trend(family):
    """Alone, the first three rows rise with time. The last is flat for long after them."""
    columns = {"lower": [102, None, 7, 1e6], "upper": [None, 106, None, None]}
    counts, entries = [[20, 1, 1, 1], [0, 1, 0, 1]], [None, None, None, 909]
    found = fit(observations(**columns, count=counts, entry=entries), family)
    assert list(found.status) == ["no_estimate"] * 2


@pytest.mark.parametrize("family", reference.FAMILIES)
def test_a_sample_is_fitted_alike_beside_a_truncated_one(family):
    time = reference.draw(family, np.random.default_rng(4), 60) + 30 * (family != "pareto")
    both = fit(observations(time, count=2, entry=[[-np.inf], [0.9 * time.min()]]), family)
    alone = fit(observations(time, count=2), family)
    assert {name: x[0] for name, x in both.estimates.items()} == alone.estimates


def test_pareto_has_no_estimate_for_light_tails():
    assert fit([1.0, 2, 3, 4, 5], "pareto").status == "no_estimate"


@pytest.mark.parametrize("shape", [0.03, 0.3, 3])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_pareto_in_any_unit_and_tail(shape, unit):
    data = observations(reference.draw("pareto", np.random.default_rng(1), 400, shape, unit))
    found = fit(data, "pareto")
    assert (found["shape"], found["scale"]) == pytest.approx(
        reference.maximise("pareto", data, (shape, unit))[0], rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("family", "sigma", "se"),
    [("weibull", 2758.4367, 1.257582e7), ("lognormal", 16.539245, 36280.67)],
)
def test_a_maximum_very_near_the_power_law_keeps_its_digits(family, sigma, se):
    """The values were checked in 120-digit arithmetic."""
    time, entry = [86, 112, 68, 89, 70, 73, 116, 67], [82, 97, 62, 82, 61, 68, 93, 63]
    found = fit(observations(time, entry=entry), family)
    assert found["sigma"] == pytest.approx(sigma, rel=1e-6)
    assert found.se["sigma"] == pytest.approx(se, rel=1e-4)


def test_a_failure_at_an_entry_far_in_the_tail_adds_its_log_hazard():
    """Its survival to there is exp(−1e16), which must drop out exactly."""
    rest, late = stats.gumbel_l.ppf((np.arange(1000) + 0.5) / 1000), 38.0
    found = fit(observations(np.r_[rest, late], entry=np.r_[rest - np.inf, late]), "sev")

    def cost(point):
        mu, sigma = point
        log_hazard = (late - mu) / sigma - np.log(sigma)
        return -stats.gumbel_l.logpdf(rest, mu, sigma).sum() - log_hazard

    best = optimize.minimize(cost, [0, 1], method="Nelder-Mead", tol=1e-10)
    assert (found["mu"], found["sigma"], found.loglik) == pytest.approx(
        (*best.x, -best.fun), abs=1e-6
    )


def test_a_failure_at_its_entry_point_is_valid():
    data = observations([2, 3, 5, 8, 9, 6], entry=[2, 0, 1, 0, 4, 0])
    found = fit(data, "weibull")
    assert (found["mu"], found["sigma"]) == pytest.approx(
        reference.maximise("weibull", data, (1, 1))[0], rel=1e-6
    )


def test_takes_scipys_censored_data():
    data = stats.CensoredData(uncensored=[1, 2.5, 4], left=[0.8], right=[5, 6], interval=[[2, 3]])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    found = fit(data, "weibull")
    assert (found["shape"], found["scale"]) == pytest.approx((shape, scale), rel=1e-4)


def test_a_batch_has_a_status_per_row():
    found = fit([[1, 2, 4], [3, 3, 3]], "weibull")
    assert list(found.status) == ["ok", "no_estimate"]
    assert found["shape"][0] == fit([1, 2, 4], "weibull")["shape"]
    assert np.isnan(found["shape"][1])


@pytest.mark.parametrize("family", reference.FAMILIES)
def test_targets_match_scipy(family):
    found = fit(reference.draw(family, np.random.default_rng(2), 500, 2.5, 0.4), family)
    a, b = list(found.estimates.values())[:2]
    law = {
        "lognormal": stats.lognorm(b, scale=np.exp(a)),
        "loglogistic": stats.fisk(1 / b, scale=np.exp(a)),
        "weibull": stats.weibull_min(1 / b, scale=np.exp(a)),
        "pareto": stats.lomax(a, scale=b),
    }.get(family) or reference.STANDARD[family](a, b)
    assert (found["mean"], found["q0.1"], found["q0.999"]) == pytest.approx(
        (law.mean(), *law.ppf([0.1, 0.999]))
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit([1, 2], "weibul"), "Did you mean 'weibull'"),
        (lambda: fit([1, 2], "weibull", "graphical", ww=2), "Did you mean 'w'"),
        (lambda: fit([1, -2], "weibull"), "observation 2"),
        (lambda: fit([1, np.nan], "normal"), "finite"),
        (lambda: fit(pd.DataFrame({"time": [3, 5], "event": 1}), "normal"), "Pass its columns"),
        (lambda: fit(np.ma.masked_equal([1, 2, 99], 99), "normal"), "masked"),
        (lambda: fit([], "normal"), "no observations"),
        (lambda: fit([1, 2], "normal", "mle_oracle"), "true parameters"),
        (lambda: fit([1, 2, 4], "weibull", "min_chisq"), "Methods that apply: mle, mps"),
        (lambda: fit([1, 2, 4], "normal", "lindley"), "only weibull"),
        (lambda: observations([1, 2], [1, 2]), "event must be"),
        (lambda: RightCensored.sorted([1, 2], [1, 2]), "event must be"),
        (lambda: RightCensored.sorted([1, 2], [1, np.nan]), "event must be"),
        (lambda: RightCensored.sorted([1, 2], [1]), "shape"),
        (lambda: RightCensored.smallest([1, 2], 3), "from 1 to 2"),
        (lambda: Grouped([0, 1], [3, 4]), "3 bounds"),
        (lambda: Grouped([0, 2, 1], [3, 4]), "rising order"),
        (lambda: observations([1, 2], entry=[0, 3]), "enters after"),
        (lambda: observations(lower=[3], upper=[2]), "above the upper"),
        (lambda: observations([1, 2], count=[1, -1]), "count must be"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("family", "columns", "loglik"),
    [
        (
            "weibull",
            {
                "lower": [17, 20, 57],
                "upper": [17, 20, 73],
                "count": [1, 20, 1],
                "entry": [13, 18, 57],
            },
            -1.632,
        ),
        ("pareto", {"time": [1, 12, 1649], "count": [2, 1, 20], "entry": [0, 9, 525]}, -176.582),
        (
            "loglogistic",
            {"time": [12, 43, 92], "count": [1, 20, 1], "entry": [10, 34, 61]},
            -72.866,
        ),
        (
            "pareto",  # one point agrees with every row, but a Pareto cannot gather there
            {"lower": [0.884, 0.00318, 0], "upper": [None, None, 1.2], "entry": [0.11, 0, 0]},
            -0.912,
        ),
        ("pareto", {"time": [3, 8, 148, 151]}, None),  # the exponential limit beats a local peak
        ("pareto", {"time": [4, 1254, 4414, 9833]}, None),
        ("sev", {"lower": [1326, None], "upper": [1326, 25], "entry": [941, 18]}, None),
    ],
)
def test_the_highest_of_several_peaks_counts(family, columns, loglik):
    """The log-likelihoods are from multi-start searches, checked in extended precision."""
    found = fit(observations(**columns), family)
    assert found.status == ("ok" if loglik else "no_estimate")
    assert found.loglik == pytest.approx(loglik or np.nan, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("width", [3e-16, 1e-12, 1e-8])
@pytest.mark.parametrize("family", reference.FAMILIES)
def test_a_narrow_interval_is_nearly_its_exact_value(family, width):
    x = np.array([3e6, 5e6, 8e6, 12e6, 200e6])
    upper = x * (1 + width)
    narrow, exact = fit(observations(lower=x, upper=upper), family), fit(x, family)
    assert narrow.estimates == pytest.approx(exact.estimates, rel=1e-6)
    assert narrow.se == pytest.approx(exact.se, rel=1e-4)
    assert narrow.loglik == pytest.approx(exact.loglik + np.log(upper - x).sum())


@pytest.mark.parametrize("family", reference.STANDARD)
def test_a_wide_interval_is_nearly_open(family):
    wide, opened = (
        fit(observations(lower=[100, 101, 102, 100], upper=[100, 101, 102, end]), family)
        for end in (1e99, None)
    )
    assert wide.estimates == pytest.approx(opened.estimates)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
@pytest.mark.parametrize("count", [None, 2])
def test_standard_errors_and_sets_in_extreme_units(unit, count):
    base, scaled = (observations(np.array([3, 5, 8, 9]) * k, count=count) for k in (1, unit))
    assert fit(scaled, "normal").standard_error("q0.1") / unit == pytest.approx(
        fit(base, "normal").standard_error("q0.1")
    )
    assert fit(scaled, "sev", "ls_adjusted")["sigma"] / unit == pytest.approx(
        fit(base, "sev", "ls_adjusted")["sigma"]
    )
    limits = [confidence_set(data, "normal", critical=6).interval("mu") for data in (base, scaled)]
    assert limits[1] / unit == pytest.approx(limits[0])


@pytest.mark.parametrize("family", reference.FAMILIES)
def test_standard_errors_of_targets_follow_the_delta_method(family):
    """Across large samples, where it is exact."""
    found = fit(reference.draw(family, np.random.default_rng(0), (300, 1000), 2.5, 0.4), family)
    for target in (*found.estimates, "mean", "q0.1"):
        assert np.median(found.standard_error(target)) == pytest.approx(
            found[target].std(), rel=0.17
        ), target


def test_standard_errors_survive_a_large_offset():
    x = np.array([0.003, 0.005, 0.008, 0.012, 0.020])
    expected = fit(x, "normal").standard_error("q0.1")
    assert fit(1e9 + x, "normal").standard_error("q0.1") == pytest.approx(expected, rel=1e-4)


def test_one_sample_can_be_built_from_lists():
    same = {
        RightCensored.smallest([8, 3, 20, 5], 3): observations([3, 5, 8, 8], [1, 1, 1, 0]),
        Grouped([0, 10, 20, np.inf], [5, 9, 3]): observations(
            lower=[0, 10, 20], upper=[10, 20, np.inf], count=[5, 9, 3]
        ),
    }
    for built, described in same.items():
        assert fit(built, "weibull").estimates == pytest.approx(fit(described, "weibull").estimates)
