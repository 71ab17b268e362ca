import csv
import html
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pandas as pd
import pytest
import yaml
from playwright.sync_api import sync_playwright
from support.runs import SMALL, censim, partitions

from pipeline import run_study
from pipeline.report.charts import charts
from pipeline.report.content import Content
from pipeline.report.numbers import rounded
from pipeline.report.style import look
from pipeline.results.run import StoredRun

HOSTILE = [
    "<img src=x onerror=alert(1)>",
    r"\input{x} & 50% $a_b^2$ #1 ~",
    "=HYPERLINK(1)",
    "_a|b* [c](d)",
    "../../é β 漢",
    "\x1b[31mred",
]


@pytest.fixture(scope="module")
def reports(client, tmp_path_factory):
    home = tmp_path_factory.mktemp("reports")
    estimators = {x: {"method": "graphical", "peak": k / 6} for k, x in enumerate(HOSTILE)}
    hostile = SMALL | {
        "description": "</title><script>alert(2)</script>",
        "estimators": estimators,
        "baseline": HOSTILE[2],
    }
    (home / "hostile.yaml").write_text(yaml.safe_dump(hostile))
    studies = {
        "type2": ("type2_graphical", "factors.family=sev", "replicates=400"),
        "wild": ("random_censoring", "rng=r", "factors.shape=1", "factors.p=[0.3,0.9]"),
        "regions": (
            "weibull_coverage",
            "factors.shape=1",
            "replicates=100",
            "targets=[shape]",
            "factors.critical=chi2",
        ),
        "hostile": (home / "hostile.yaml",),
        "single": (home / "hostile.yaml", "factors.n=10", "replicates=1"),
    }
    return {
        name: run_study(study, rest, out=home / name, client=client)
        for name, (study, *rest) in studies.items()
    }


def text_of(run):
    page = re.sub(
        r"<style>.*</style>|<wbr>",
        "",
        (run.path / "report.html").read_text("utf-8"),
        flags=re.DOTALL,
    )
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.mark.parametrize(
    ("value", "mcse", "expected"),
    [
        (1.01734, 0.0042, ("1.017", "0.004")),
        (0.05, 0.00097, ("0.050", "0.001")),
        (-0.0003, 0.002, ("0.000", "0.002")),
        (1234.5, 31, ("1230", "30")),
        (1.63e10, 1.6e10, ("2e10", "2e10")),
        (4.213e-7, 2e-9, ("4.21e-7", "2e-9")),
        (1.0, 0, ("1", "")),
    ],
)
def test_no_more_digits_than_the_mcse_supports(value, mcse, expected):
    assert rounded(value, mcse) == expected


def test_the_page_opens_with_the_computed_answer_and_ends_with_the_design(reports):
    run = reports["type2"]
    text, winners = text_of(run), run.winners.query("target == 'sigma'")
    label, wins = next(winners["winner"].value_counts().items())
    assert f"For sigma, {label} has the lowest MSE in {wins} of 16 scenarios" in text
    order = [
        "For mu",
        "No fit failed",
        "Results for mu",
        "Aims",
        "Data generation",
        "Estimands",
        "Methods",
        "Performance measures",
    ]
    order += ["censim run type2_graphical factors.family=sev replicates=400", "Seed 100", "numpy"]
    assert sorted(order, key=text.index) == order


def test_tables_hold_the_results_with_the_winner_in_bold(reports):
    run = reports["type2"]
    table = pd.read_csv(run.path / "tables" / "sev-sigma-mse.csv")
    exact = run.summary.query("target == 'sigma' and measure == 'mse'")
    for label, rows in exact.groupby("estimator"):
        assert (abs(table[label] - rows["value"].to_numpy()) <= rows["mcse"].to_numpy()).all()
    assert list(table["best"]) == list(run.winners.query("target == 'sigma'")["winner"])
    for kind, bold in (("tex", r"\textbf{"), ("md", "| **")):
        assert (run.path / "tables" / f"sev-sigma-mse.{kind}").read_text("utf-8").count(bold) == 16
    coverage = pd.read_csv(reports["regions"].path / "tables" / "weibull-set-coverage.csv")
    assert {"ellipse", "ellipse mcse", "ellipse z", "ellipse p"} < set(coverage)


def test_a_wild_value_is_flagged_and_sets_no_limit(reports):
    run = reports["wild"]
    assert run.summary.query("measure == 'mse'")["value"].max() > 1e10
    content = Content(StoredRun.at(run.path))
    limits = {chart.name[-1]: chart.limits for chart in charts(content, content.groups[0], "scale")}
    assert limits["rmse"][1] < 20
    assert limits["bias"][0] > -20
    assert limits["re_mse"][0] > 1e-3
    assert "lindley scale in" in text_of(run)


def test_fourteen_estimators_differ_without_colour():
    looks = [look(index, paired=True) for index in range(14)]
    assert len({(each["marker"], each["markerfacecolor"] == "white") for each in looks}) == 14


def test_labels_stay_text(reports):
    folder = reports["hostile"].path
    assert all(label in text_of(reports["hostile"]) for label in HOSTILE[:5])
    for path in folder.rglob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))], path
    assert all(
        re.fullmatch(r"[a-z0-9_-]+\.\w+", path.name)
        for x in ("tables", "figures")
        for path in (folder / x).iterdir()
    )
    lines = (folder / "tables" / "weibull-shape-mse.md").read_text("utf-8").splitlines()[2:6]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {8}
    assert "<" not in lines[0]
    drawn = {
        x.text for x in ElementTree.parse(folder / "figures" / "weibull-shape-bias.svg").iter()
    }
    assert set(HOSTILE[:5]) < drawn
    assert set(reports["hostile"].summary["estimator"]) == set(HOSTILE)


def test_labels_cannot_drive_the_terminal(reports):
    run = reports["hostile"]
    shown = censim("replay", run.path, run.scenarios["scenario"][0], 0).out
    assert "\x1b" not in shown
    assert r"\x1b[31mred" in shown


@pytest.mark.slow
def test_rebuilding_marks_an_unfinished_run_and_keeps_the_users_files(reports, tmp_path):
    folder = shutil.copytree(reports["hostile"].path, tmp_path / "run")
    page = (folder / "report.html").read_text("utf-8")
    (folder / "tables" / "mine.tex").write_text("mine")
    censim("report", folder, "--pdf")
    assert (folder / "report.html").read_text("utf-8") == page
    assert (folder / "figures" / "weibull-shape-bias.pdf").read_bytes().startswith(b"%PDF")
    for path in partitions(folder):
        path.unlink()
        assert "partial" in censim("report", folder).out
        files = [folder / "report.html", *folder.glob("*/weibull-*"), *folder.glob("*/winners-*")]
        assert all("partial results" in file.read_text("utf-8").lower() for file in files)
    assert [path.name for path in (folder / "tables").iterdir()] == ["mine.tex"]


def test_estimators_that_differ_only_by_rounding_tie(run, study_file):
    """In complete normal samples both estimate mu by the mean."""
    factors = {"family": "normal", "n": [10, 30, 50, 80]}
    found = run(study_file(factors=factors, targets=["mu"]), "report=true")
    assert set(zip(found.efficiency["value"], found.efficiency["mcse"], strict=True)) == {(1, 0)}
    assert set(found.winners["winner"] + found.winners["tied"]) == {'ge["mle"]'}
    assert "4 of 4 scenarios. The runner-up gives the same estimates." in text_of(found)


def test_no_win_is_claimed_without_a_rival_and_failures_qualify_one(run, study_file):
    study = study_file(
        factors={"family": "pareto", "shape": 30, "n": [5, 20]},
        estimators={"mle": "mle", "other": {"method": "mle", "family": "lognormal"}},
        baseline="mle",
        targets=["shape", "q0.5"],
    )
    text = text_of(run(study, "report=true"))
    assert "For shape, mle has no rival. Its RMSE is" in text
    assert "For shape, mle has the lowest" not in text
    assert "most of the winner's fits failed" in text


def test_those_outside_the_contest_are_compared_with_the_winner(run, study_file):
    labels = ["mle", "ls_adjusted", "ls_naive"]  # from the most efficient to the inconsistent

    def answer(*outsiders):
        methods = {x: {"method": x, "contender": x not in outsiders} for x in labels}
        study = study_file(estimators=methods, baseline="mle", targets=["scale"])
        return text_of(run(study, "factors.p=0.6", "factors.n=[200,300]", "report=true"))

    assert "Outside the contest, ls_naive did not clearly beat the winner anywhere" in answer(
        "ls_naive"
    )
    assert "is reached by mle in 2 of the 2 pairs" in answer("mle", "ls_naive")


def test_panels_of_very_different_size_get_axes_of_their_own(run, study_file):
    found = run(study_file(factors={"family": "sev", "sigma": [0.001, 1, 2], "n": [10, 20]}))
    content = Content(StoredRun.at(found.path))
    drawn = [x for x in charts(content, content.groups[0], "mu") if x.name[2] == "bias"]
    assert [[panel.title for panel in x.panels] for x in drawn] == [
        ["sigma = 0.001"],
        ["sigma = 1", "sigma = 2"],
    ]


def test_a_study_chooses_its_layout(run, study_file):
    found = run(
        study_file(layout={"split": ["n"], "x": "p"}),
        "factors.p=[0,0.2]",
        "report=true",
        "targets=[shape]",
    )
    assert list(pd.read_csv(found.path / "tables" / "n_30-shape-bias.csv")["p"]) == [0, 0.2]
    assert "against p: n = 30" in text_of(found)
    assert not (run(study_file(), out="plain").path / "report.html").exists()


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.slow
def test_the_page_works_offline_at_laptop_width(reports):
    flags = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for run in reports.values():
            page, events = browser.new_page(viewport={"width": 1280, "height": 800}), []
            for name in ("console", "pageerror", "dialog", "request"):
                page.on(
                    name, lambda event, events=events: events.append(getattr(event, "url", event))
                )
            page.goto(address := (run.path / "report.html").as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            assert [x for x in events if not str(x).startswith("data:")] == [address]
            wide = "[...document.querySelectorAll('html, .scroll')].filter(x => x.scrollWidth > x.clientWidth + 1).length"
            assert page.evaluate(wide) == 0
            assert page.evaluate(
                "document.images.length > 0 && [...document.images].every(x => x.naturalWidth > 0)"
            )
        browser.close()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
def test_the_latex_compiles_and_fits_the_page(reports, tmp_path):
    tables = [path for run in reports.values() for path in sorted(run.path.glob("tables/*.tex"))]
    body = "".join(path.read_text("utf-8") + "\\clearpage\n" for path in tables)
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}",
        "utf-8",
    )
    log = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"],
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert log.returncode == 0, log.stdout[-2000:]
    assert re.findall(r"Overfull.*|Float too large.*", log.stdout) == []


def test_the_answer_names_a_winners_bias(run):
    found = run("hazard_ratio", "report=true", "factors.shape=1.5", "replicates=400")
    text = " ".join((found.path / "report.html").read_text("utf-8").split())
    assert "largest beside the spread for exponential at beta_treated = -0.5: 0.0" in text
    assert "true beta_treated" in text
    assert "No interval" not in text
