import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import data as files
from support.data import DATA, FLUID, ROOT, dataset
from support.runs import censim

from estimators import confidence_set, fit, observations
from estimators.curves.positions import plotting_positions


def document(*words, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(censim("fit", *words, "--json", **options).out, parse_constant=refuse)


def test_the_documented_json():
    found = document(
        FLUID,
        "--family",
        "Weibull",
        "--region",
        "kolmogorov",
        "--region",
        "ellipse",
        "--critical",
        6.31,
    )
    mle, region = found["fits"]["mle"], found["regions"]["kolmogorov"]
    assert (found["family"], found["n"], mle["status"], region["status"], region["level"]) == (
        "weibull",
        19,
        "ok",
        "ok",
        0.95,
    )
    assert (
        mle["loglik"],
        mle["aic"],
        mle["estimates"]["scale"],
        mle["se"]["sigma"],
    ) == pytest.approx((-68.386, 140.772, 12.22, 0.229), rel=3e-4)
    assert region["intervals"]["q0.5"] == pytest.approx([2.546, 16.73], rel=3e-4)
    assert {"mu", "sigma", "shape", "mean", "q0.05", "q0.25", "q0.75", "q0.95"} < region[
        "intervals"
    ].keys()
    assert found["regions"]["ellipse"]["critical"] == 6.31


@pytest.mark.parametrize(
    "row",
    list(pd.read_csv(DATA / "expected.csv").itertuples()),
    ids=lambda row: f"{row.file}-{row.family}",
)
def test_reference_files(row):
    words = dataset(row.file), "--family", row.family
    if row.outcome == "invalid":
        assert "line 2, column 1" in censim("fit", *words, status=2).err
    elif row.outcome == "no_estimate":
        mle = document(*words, status=1)["fits"]["mle"]
        assert (mle["status"], mle["loglik"], mle["estimates"]) == ("no_estimate", None, {})
        assert mle["reason"] in censim("fit", *words, status=1).out
    else:
        mle = document(*words)["fits"]["mle"]
        assert (mle["estimates"]["mu"], mle["estimates"]["sigma"], mle["loglik"]) == pytest.approx(
            (row.mu, row.sigma, row.loglik), rel=1e-6
        )


def test_the_output_says_what_was_read():
    shown = censim("fit", DATA / "hard" / "heavy_type1.csv", "--family", "weibull")
    assert "6 rows: 5 failures, 1 right-censored" in shown.out
    assert "105 units: 5 failures, 100 right-censored" in shown.out
    assert "0 as censored, 1 as failed" in shown.err


def test_the_table_shows_the_digits_that_the_error_supports():
    shown = censim(
        "fit", "-", "--family", "normal", stdin=b"1000000.001\n1000000.005\n1000000.006"
    ).out
    assert " 1000000.004 " in shown


def test_unbounded_and_empty_sets():
    words = "-", "--family", "weibull", "--region", "kolmogorov"
    unbounded = document(*words, stdin=b"1\n2\n")["regions"]["kolmogorov"]
    assert (unbounded["extent"], unbounded["intervals"]["sigma"]) == ("unbounded", [0, None])
    empty = document(*words, stdin=b"1\n" * 20 + b"9\n" * 20)["regions"]["kolmogorov"]
    assert (empty["status"], empty["intervals"]) == ("empty", {})


def test_all_ranks_the_families_that_apply():
    x = stats.gumbel_r.rvs(size=500, random_state=1)
    found = document("-", "--family", "all", stdin="\n".join(map(str, x)).encode())
    ranking = {each["family"]: each["aic"] + 2 * each["loglik"] for each in found["ranking"]}
    assert list(ranking) == ["lev", "weibull3", "logistic", "normal", "sev"]
    assert list(ranking.values()) == pytest.approx([4, 6, 4, 4, 4])
    assert found["ranking"][0]["loglik"] == pytest.approx(
        stats.gumbel_r.logpdf(x, *stats.gumbel_r.fit(x)).sum()
    )
    assert "outside the support" in found["skipped"]["weibull"]


def test_an_option_that_would_change_nothing_is_refused():
    words = ["--family", "weibull", "--method", "increasing_w4", "--option", "w=3"]
    refused = censim("fit", ROOT / "examples" / "insulating_fluid.csv", *words, status=2)
    assert "increasing_w4 sets that already. Use --method graphical" in refused.err


def test_labels_options_targets_and_plug_ins():
    words = [
        "--method",
        "increasing_w4",
        "--method",
        "graphical",
        "--option",
        "weights=increasing",
        "--option",
        "w=4",
    ]
    words += [
        "--method",
        "corrected_mle",
        "--plugin",
        ROOT / "examples" / "my_estimators.py",
        "--target",
        "q0.1",
    ]
    fits = document(FLUID, "--family", "weibull", *words)["fits"]
    assert fits["increasing_w4"] == fits["graphical"]
    assert fits["corrected_mle"]["estimates"]["shape"] == pytest.approx(
        fits["mle"]["estimates"]["shape"] * 17 / 19
    )
    assert fits["mle"]["se"]["q0.1"] > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["--method", "cvm"],
            "cvm needs grouped data or complete data, but some of these are censored. Methods that apply: mle",
        ),
        (["--region", "kolmogorov"], "Regions that apply: likelihood_ratio"),
        (["--method", "ellipse"], "--region"),
        (["--method", "mel"], "Did you mean 'mle'"),
        (["--level", "95"], "write 0.95"),
        (["--critical", "6"], "--region ellipse"),
        (["--target", "medain"], "Did you mean 'median'"),
        (["--plot", "plot.doc"], ".png"),
    ],
)
def test_a_request_that_does_not_apply_says_why(words, message):
    assert (
        message
        in censim(
            "fit", DATA / "hard" / "huge_units.csv", "--family", "weibull", *words, status=2
        ).err
    )


@pytest.mark.parametrize(
    ("file", "words", "status"),
    [
        (
            FLUID,
            [
                "--region",
                "kolmogorov",
                "--region",
                "ellipse",
                "--critical",
                "chi2",
                "--method",
                "gls",
            ],
            0,
        ),
        (
            DATA / "hard" / "grouped_open_ends.csv",
            ["--region", "likelihood_ratio", "--method", "cvm"],
            0,
        ),
        (DATA / "hard" / "late_entry.csv", [], 0),
        (DATA / "hard" / "all_right_censored.csv", ["--region", "likelihood_ratio"], 1),
    ],
)
def test_the_plot_shows_every_fit_and_region(tmp_path, file, words, status):
    censim(
        "fit", file, "--family", "weibull", *words, "--plot", tmp_path / "plot.svg", status=status
    )
    drawing = (tmp_path / "plot.svg").read_text()
    assert all(
        name in drawing
        for name in ("Probability plot", *(x for x in words if x[0] != "-" and x != "chi2"))
    )


def test_plotting_positions_are_kaplan_meier_and_turnbull():
    rng = np.random.default_rng(0)
    time, event = np.round(rng.exponential(size=60), 1), rng.random(60) < 0.7
    x, p = plotting_positions(observations(time, event))
    cdf = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).cdf
    assert p == pytest.approx((cdf.evaluate(x) + cdf.evaluate(x - 0.01)) / 2)
    # Two in (0, 1], one in (1, 2], three in (0, 2] and two beyond: the three split 2 to 1.
    x, p = plotting_positions(
        observations(lower=[0, 1, 0, 2], upper=[1, 2, 2, None], count=[2, 1, 3, 2])
    )
    assert (x, p) == (pytest.approx([1, 2]), pytest.approx([0.5, 0.75], abs=1e-5))


def test_a_level_is_claimed_only_where_it_holds():
    def region(file, *flags):
        words = ["fit", file, "--family", "weibull", "--region", "likelihood_ratio", *flags]
        found = json.loads(censim(*words, "--json").out)["regions"]["likelihood_ratio"]
        return found["level"], found["exact"], "asymptotic" in censim(*words).out

    censored = DATA / "hard" / "one_failure_inside.csv"
    assert region(censored) == (0.95, False, True)
    assert region(FLUID, "--critical", "chi2") == (0.95, False, True)
    assert region(censored, "--critical", 1) == (pytest.approx(1 - np.exp(-0.5)), False, True)
    # The critical value that Likitpattanakul (2013) prints for n 10 and level 0.95.
    ellipse = confidence_set(np.arange(1, 11), "weibull", "ellipse", critical=6.55)
    assert (ellipse.level, ellipse.exact) == (pytest.approx(0.95, abs=0.002), True)


def test_every_mle_comes_with_its_profile_interval():
    late = DATA / "hard" / "late_entry.csv"
    found = document(late, "--family", "weibull", "--target", "sf5", "--level", "0.8")["fits"][
        "mle"
    ]
    expected = fit(files.observations(late), "weibull")
    assert (found["interval"], list(found["intervals"])) == ("profile", list(found["estimates"]))
    assert found["intervals"]["sf5"] == pytest.approx(expected.interval("sf5", "profile", 0.8))
    shown = censim("fit", late, "--family", "weibull").out
    assert re.search(rf"shape .* {expected.interval('shape')[0]:.6g} ", shown)
    assert len(shown.splitlines()) <= 16


def test_an_interval_goes_to_the_methods_that_can_have_it():
    words = [FLUID, "--family", "weibull", "--method", "gls", "--method", "bayes", "--interval"]
    kinds = {label: x.get("interval") for label, x in document(*words, "hpd")["fits"].items()}
    assert kinds == {"mle": "profile", "gls": None, "bayes": "hpd"}
    censored = ["fit", DATA / "hard" / "heavy_type1.csv", "--family", "weibull", "--interval"]
    assert "reverse Kaplan-Meier" in censim(*censored, "bootstrap", "--option", "resamples=20").out
    assert "needs complete, Type II" in censim(*censored, "pivotal", status=2).err


def test_a_region_lists_its_quantiles_in_order():
    found = document(FLUID, "--family", "weibull", "--region", "kolmogorov", "--target", "q0.1")
    quantiles = [name for name in found["regions"]["kolmogorov"]["intervals"] if name[0] == "q"]
    assert quantiles == ["q0.05", "q0.1", "q0.25", "q0.5", "q0.75", "q0.95"]
