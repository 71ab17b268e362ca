"""censim run"""

from argparse import Namespace
from textwrap import shorten

from pipeline.api import Request
from pipeline.cli.closing import show_closing
from pipeline.cli.terminal import say, show_table
from pipeline.execute.progress import Progress
from pipeline.model.study import fits_in
from pipeline.model.text import counted, level_text
from pipeline.store import disk_space


def execute(arguments: Namespace) -> int:
    request = Request.of(
        arguments.study, arguments.overrides, arguments.out, arguments.plugin, arguments.overwrite
    )
    progress = Progress(request.study.name)
    if arguments.dry_run:
        request.warn(progress)
        _show_plan(request)
    else:
        show_closing(request.execute(None, progress), request.loaded.report)
    return 0


def _show_plan(request: Request) -> None:
    study = request.study
    rows, left, size = [["scenario", *study.factors, "fits left"]], 0, 0.0
    for scenario, pieces in request.work_left():
        fits = fits_in(pieces)
        levels = (shorten(level_text(scenario.factors.get(x, "")), 60) for x in study.factors)
        rows.append([scenario.id, *levels, f"{fits:,}"])
        left, size = left + fits, size + disk_space.bytes_for(study, pieces)
    show_table(rows)
    total = len(study.scenarios) * study.replicates * len(study.estimators)
    say(f"\nEstimators: {', '.join(study.estimators)}")
    say(f"{study.name}: {study.size_in_words}")
    say(f"{left:,} of {counted(total, 'fit')} left to compute in {request.folder.url}")
    say(
        disk_space.shortage(request.folder, size)
        or f"That takes about {disk_space.size_in_words(size)} of disk"
    )
    if study.precision:
        say(f"For precision, a scenario may go on to {study.precision.max_replicates:,} replicates")
