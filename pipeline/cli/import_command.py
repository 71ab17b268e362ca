"""`censim import` makes a run from a table of replicates that were computed elsewhere."""

import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from estimators.basics.errors import InputError
from pipeline.cli.closing import show_closing
from pipeline.importing.run import imported_study, write_run
from pipeline.importing.table import Roles, read_replicates
from pipeline.model.text import command_line, printable
from pipeline.store.folder import Folder


def execute(arguments: Namespace) -> int:
    """Read the table, store it as a run with its report, and print the summary."""
    arguments.factors = arguments.factor  # the name that `Roles` has for it
    notes: list[str] = []
    roles = Roles(**{each.name: getattr(arguments, each.name) for each in fields(Roles)})
    try:
        rows, levels = read_replicates(
            arguments.file, roles, notes, decimal=arguments.decimal, sheet=arguments.sheet
        )
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    for note in notes:
        print(printable(f"{arguments.file}: {note}"), file=sys.stderr)
    study = imported_study(
        Path(arguments.file).stem,
        rows,
        levels,
        paired=roles.replicate is not None,
        baseline=arguments.baseline,
        hypothesis=arguments.hypothesis,
        level=arguments.level,
    )
    command = command_line(["censim", *sys.argv[1:]])
    run = write_run(
        study, rows, Folder.at(arguments.out), command, overwrite=arguments.overwrite, report=True
    )
    show_closing(run, with_report=True)
    return 0
