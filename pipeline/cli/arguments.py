"""This module defines and parses the arguments of every subcommand."""

from argparse import ArgumentParser, Namespace
from typing import Any

from pipeline.version import __version__

_COLUMNS = {
    "time": "the times",
    "event": "a status where 1 means failed",
    "censored": "a status where 1 means censored",
    "lower": "the lower bounds",
    "upper": "the upper bounds",
    "count": "how many units a row stands for",
    "entry": "the left-truncation points",
    "left-censored": "marks of non-detects, or their detection limits",
}
_LAYOUTS = "times", "bounds", "two_columns", "last_inspected", "readout", "tallies", "one_shot"


def parse(words: list[str]) -> Namespace:
    """Parse a command line. The overrides of `censim run` may come before or after its flags."""
    parser = _parser()
    arguments, rest = parser.parse_known_args(words)
    # argparse stops collecting overrides at the first flag.
    if arguments.command == "run" and not any(word.startswith("-") for word in rest):
        arguments.overrides = [*arguments.overrides, *rest]
    elif rest:
        message = f"unrecognized arguments: {' '.join(rest)}"
        if arguments.command == "run":
            message += (
                ". A study is changed by KEY=VALUE, as in replicates=100 or cluster.workers=2"
            )
        parser.error(message)
    return arguments


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="censim",
        description="Compare estimators for censored, truncated and grouped data by simulation.",
        epilog="Exit status: 0 done, 1 incomplete or no estimate, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"censim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, plugins: bool = False) -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if plugins:
            repeated(
                added,
                "--plugin",
                "FILE",
                "a file of your own code in Python or R, or a YAML file of formulas",
            )
        return added

    run = command("run", "run a study, or resume it", plugins=True)
    run.add_argument("study", metavar="STUDY", help="a shipped study's name, or a YAML file")
    run.add_argument(
        "overrides", nargs="*", default=[], metavar="KEY=VALUE", help="as in replicates=100"
    )
    run.add_argument("--out", metavar="DIR_OR_URL", help="default: outputs/STUDY")
    run.add_argument("--dry-run", action="store_true", help="show the scenarios and the work left")
    run.add_argument("--overwrite", action="store_true", help="replace the run that --out holds")

    listing = command("list", "list the shipped studies", plugins=True)
    listing.add_argument(
        "--all", action="store_true", help="also the methods, families and schemes"
    )

    status = command("status", "show a run's progress and failures")
    report = command("report", "rebuild a run's report")
    replay = command("replay", "show one replicate's sample and estimates", plugins=True)
    for each in (status, report, replay):
        each.add_argument("run", metavar="RUN", help="the run's folder or URL")
    report.add_argument(
        "--pdf", action="store_true", help="write each figure as PDF too, for LaTeX"
    )
    replay.add_argument("scenario", metavar="SCENARIO", help="its id, or levels such as n=20,p=0.3")
    replay.add_argument("replicate", metavar="REPLICATE", type=int, help="counted from 0")

    _add_fit(command("fit", "fit your own data file", plugins=True))
    _add_import(command("import", "make a run of replicates that were computed elsewhere"))
    return parser


def _add_import(command: ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="one row for each replicate and estimator")
    command.add_argument("--estimate", metavar="COLUMN", required=True)
    command.add_argument("--estimator", metavar="COLUMN", required=True)
    command.add_argument("--truth", metavar="VALUE_OR_COLUMN", required=True)
    for name in ("se", "lower", "upper"):
        command.add_argument(f"--{name}", metavar="COLUMN")
    command.add_argument("--replicate", metavar="COLUMN", help="without it, nothing is paired")
    repeated(command, "--factor", "COLUMN", "a column that tells scenarios apart")
    command.add_argument("--target", metavar="NAME_OR_COLUMN", help="default: the estimate's name")
    command.add_argument("--baseline", metavar="LABEL", help="default: the first estimator")
    command.add_argument("--hypothesis", metavar="VALUE", help="for the rejection rate")
    command.add_argument("--level", default="0.95", help="of the intervals (default: 0.95)")
    command.add_argument("--out", metavar="DIR_OR_URL", required=True)
    command.add_argument(
        "--overwrite", action="store_true", help="replace the run that --out holds"
    )
    _add_format(command)


def _add_format(parser: Any) -> None:
    """Add the flags that say how a data file is formatted."""
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook")


def _add_fit(fit: ArgumentParser) -> None:
    fit.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input")
    fit.add_argument("--family", help="such as weibull; all ranks those that apply")
    repeated(
        fit, "--method", "M", "an estimator, such as cox or kaplan_meier; with a family, beside mle"
    )
    repeated(fit, "--region", "R", "kolmogorov, ellipse or likelihood_ratio")
    fit.add_argument("--level", default="0.95", help="of intervals and regions (default: 0.95)")
    fit.add_argument(
        "--interval", metavar="KIND", help="such as bootstrap or none (default: profile)"
    )
    fit.add_argument("--critical", metavar="C", help="a number, simulated or chi2")
    repeated(fit, "--target", "T", "also estimate mean, q0.1, sf100 or the like")
    repeated(fit, "--option", "KEY=VALUE", "an option of a method, such as w=3")
    repeated(fit, "--covariate", "COLUMN", "regress on it; a column of text is a factor")
    fit.add_argument(
        "--effect", choices=("time", "hazard"), help="of the covariates (default: time)"
    )
    fit.add_argument("--json", action="store_true", help="print JSON")
    fit.add_argument("--plot", metavar="FILE", help="draw the fit, as .png, .pdf or .svg")
    fit.add_argument("--study", metavar="FILE", help="write a study of data like these")
    reading = fit.add_argument_group("reading the file", "COLUMN is a name, or a number from 1")
    for name, meaning in _COLUMNS.items():
        reading.add_argument(f"--{name}", metavar="COLUMN", help=meaning)
    reading.add_argument("--layout", choices=_LAYOUTS, metavar="L", help=", ".join(_LAYOUTS))
    repeated(reading, "--ignore", "COLUMN", "a column to leave out")
    reading.add_argument("--failed", metavar="VALUE", help="the one status that means failed")
    _add_format(reading)


def repeated(parser: Any, flag: str, metavar: str, meaning: str) -> None:
    """Add a flag that may be given several times, and whose values are collected in a list."""
    parser.add_argument(
        flag, action="append", default=[], metavar=metavar, help=f"{meaning}; repeatable"
    )
