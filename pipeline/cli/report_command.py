"""`censim report` rebuilds the report of a stored run."""

from argparse import Namespace

from pipeline.cli.closing import shown_path
from pipeline.cli.terminal import say
from pipeline.report.build import write_report
from pipeline.results.run import Run, StoredRun


def execute(arguments: Namespace) -> int:
    """Write the report, and say where it is."""
    run = StoredRun.at(arguments.run).verified()
    write_report(run, pdf=arguments.pdf)
    note = "" if Run(run).complete else " The run is unfinished, so it is marked as partial."
    say(f"Wrote report.html, tables/ and figures/ in {shown_path(run.folder)}.{note}")
    return 0
