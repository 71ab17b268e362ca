"""`censim replay` recomputes one replicate of a run, and shows its sample and estimates."""

import math
from argparse import Namespace
from typing import Any

from estimators.basics.errors import InputError
from estimators.contract.results import Failure
from estimators.samples.batches import Grouped, RightCensored, Samples
from pipeline.cli.terminal import number, say, show_table, without_empty_columns
from pipeline.model.series import NOT_ESTIMATED
from pipeline.results.inspection import find_scenario, replay
from pipeline.results.run import StoredRun
from pipeline.study.plugin import load_plugin

_NUMBERS = ("estimate", "se", "lower", "upper", "p_value", "failed_resamples")
_COVERED_IN_WORDS = {True: "yes", False: "no", None: ""}


def execute(arguments: Namespace) -> int:
    """Print the replicate's sample, results and failures, and note any that have changed."""
    for file in arguments.plugin:
        load_plugin(file)
    run = StoredRun.at(arguments.run)
    if run.study.imported:
        raise InputError(f"{arguments.run} was imported, so it has no samples to replay")
    scenario = find_scenario(run.study, arguments.scenario)
    found = replay(run, scenario, arguments.replicate)
    say(f"Scenario {scenario.id} ({scenario}), replicate {arguments.replicate}\n")
    if found.sample is not None and not isinstance(found.sample, Failure):
        _show_sample(found.sample)
        say()

    rows = [row for row in found.rows if row["message"] != NOT_ESTIMATED.reason]
    table = [["estimator", "target", "status", "truth", *_NUMBERS, "covered", "extent"]]
    for row in rows:
        values = [scenario.truth.get(row["target"]), *(row.get(name) for name in _NUMBERS)]
        numbers = [number(value, digits=12) for value in values]
        words = [_COVERED_IN_WORDS[row["covered"]], row["extent"] or ""]
        table.append([row["estimator"], row["target"], row["status"], *numbers, *words])
    show_table(without_empty_columns(table), left=3)

    reasons = {
        (row["estimator"], row["message"]): row["traceback"] for row in rows if row["message"]
    }
    for (label, message), traceback in reasons.items():
        say(f"\n{label}: {message}\n{traceback or ''}".rstrip())
    for label, text in {row["estimator"]: row.get("warning") for row in rows}.items():
        for line in (text or "").splitlines():
            say(f"\n{label} warned: {line}")
    if found.changed:
        say(f"\nOther values are stored for {', '.join(found.changed)}.")
        say(
            "The code has changed since, or it depends on other rows or on unseeded random numbers."
        )
    if found.from_store:
        say(f"\nShown as stored: {', '.join(found.from_store)}. Add --plugin FILE to run the code.")
    return 0


def _show_sample(sample: Any) -> None:
    """Print one sample, with the columns that suit its kind of data."""
    if not isinstance(sample, Samples):  # a mechanism can return any object
        say(str(sample))
        return
    if isinstance(sample, RightCensored):
        columns = {"time": sample.time, "event": sample.event.astype(int)}
    elif isinstance(sample, Grouped):
        columns = {"lower": sample.bounds[:-1], "upper": sample.bounds[1:], "count": sample.counts}
    else:
        columns = {name: getattr(sample, name) for name in sample.per_row}
        columns = {k: x for k, x in columns.items() if k != "ceiling" or x.min() < math.inf}
    columns |= sample.covariates
    # Python floats print with every digit, so the sample can be fitted in other software.
    values = (column.tolist() for column in columns.values())
    show_table([list(columns), *zip(*values, strict=True)], left=0)
