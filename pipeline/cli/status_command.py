"""`censim status` shows a run's progress and failures, and how to resume it."""

import shlex
from argparse import Namespace

from pipeline.cli.closing import show_failures, show_precision, shown_path
from pipeline.cli.terminal import say, show_table
from pipeline.model.text import command_line, counted
from pipeline.results.inspection import status_of
from pipeline.results.run import StoredRun
from pipeline.store.ownership import is_running

_MOST_SCENARIOS = 10  # no more partly finished scenarios than this are listed


def execute(arguments: Namespace) -> int:
    """Print the state of the run. Return 0 if it is complete, and 1 otherwise."""
    run = StoredRun.at(arguments.run)
    status, study = status_of(run), run.study
    complete = run.manifest.complete and not status.left
    if complete:
        state = "complete"
    elif is_running(run.folder):
        state = "running"
    else:
        state = "incomplete"
    done = status.total - status.left
    say(f"{study.name}: {state} ({study.size_in_words})")
    say(f"{done:,} of {status.total:,} fits are stored ({100 * done // status.total}%)")
    say(f"{len(status.unfinished)} of {counted(len(study.scenarios), 'scenario')} unfinished")
    started = [(each, share) for each, share in status.unfinished if share][:_MOST_SCENARIOS]
    show_table([(each.id, each, f"{int(100 * share)}%") for each, share in started], left=2)
    for reason, count in status.rejects.items():
        say(f"{counted(count, f'{reason} file')}, which the next run sets aside")
    show_failures(run, status.failures)
    command = run.manifest.command
    if run.manifest.versions["censim"].startswith("1.0."):  # 1.0 stored it in single quotes
        command = command_line(shlex.split(command))
    command = f"{command} --out {shown_path(run.folder)}"
    if complete:
        show_precision(run)
    if state == "incomplete":
        say(f"\nTo resume: {command}")
    elif run.is_dated:
        say(f"\nAn earlier release wrote its tables. To bring them up to date: {command}")
    for why in study.uncorrected():
        say(f"That also corrects some results: {why}")
    return 0 if complete else 1
