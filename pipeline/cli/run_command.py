"""`censim run` runs a study, or resumes it."""

from argparse import Namespace
from importlib import import_module
from textwrap import shorten
from typing import TYPE_CHECKING

from pipeline.cli.terminal import percent, say, show_table
from pipeline.execute.launch import lasting_imports, start_helpers
from pipeline.model.text import counted, level_text

if TYPE_CHECKING:
    from pipeline.api import Request
    from pipeline.model.study import Study

# The trials of all designs draw about so many values, and each of them between these two counts.
_TRIAL_VALUES, _LEAST_PER_TRIAL, _MOST_PER_TRIAL = 20_000_000, 2000, 100_000


def execute(arguments: Namespace) -> int:
    """Run the study and print its summary. With --dry-run, print only the work that is left."""
    # The workers' imports run beside the client's. One after the other, they would make a short
    # study such as `hazard_ratio` take 40% longer.
    is_remote = any("cluster.address" in each for each in arguments.overrides)
    if not arguments.dry_run and not is_remote:
        start_helpers()
    with lasting_imports():
        if not arguments.dry_run:
            import_module("pipeline.execute.cluster")
        from pipeline.api import Request
        from pipeline.cli.closing import show_closing
        from pipeline.execute.progress import Progress

    request = Request.of(
        arguments.study,
        overrides=arguments.overrides,
        out=arguments.out,
        plugins=arguments.plugin,
        overwrite=arguments.overwrite,
    )
    progress = Progress(request.study.name)
    if arguments.dry_run:
        request.warn(progress)
        _show_plan(request)
    else:
        show_closing(request.execute(None, progress), request.loaded.report)
    return 0


def _expected_shares(study: "Study") -> dict[str, float]:
    """Return the censored share in a trial of each design, by the design's key."""
    from pipeline.simulate.sampler import Sampler

    by_design = {scenario.design.key: scenario for scenario in study.scenarios}
    values = min(max(_TRIAL_VALUES // len(by_design), _LEAST_PER_TRIAL), _MOST_PER_TRIAL)
    return {key: Sampler(study, x).expected_censored_share(values) for key, x in by_design.items()}


def _show_plan(request: "Request") -> None:
    """Print the censored share and the fits left in each scenario, and the disk space needed."""
    from pipeline.model.study import count_fits
    from pipeline.store import disk_space

    study = request.study
    rows = [["scenario", *study.factors, "censored", "fits left"]]
    shares = _expected_shares(study)
    fits_left, bytes_needed = 0, 0.0
    for scenario, pieces in request.work_left():
        fits = count_fits(pieces)
        levels = (shorten(level_text(scenario.factors.get(x, "")), width=60) for x in study.factors)
        rows.append([scenario.id, *levels, percent(shares[scenario.design.key]), f"{fits:,}"])
        fits_left += fits
        bytes_needed += disk_space.bytes_for(study, pieces)
    show_table(rows if any(row[-2] for row in rows[1:]) else [[*row[:-2], row[-1]] for row in rows])
    total = len(study.scenarios) * study.replicates * len(study.estimators)
    say(f"\nEstimators: {', '.join(study.estimators)}")
    say(f"{study.name}: {study.size_in_words}")
    say(f"{fits_left:,} of {counted(total, 'fit')} left to compute in {request.folder.url}")
    say(
        disk_space.shortage(request.folder, bytes_needed)
        or f"That takes about {disk_space.size_in_words(bytes_needed)} of disk"
    )
    if study.precision:
        say(f"For precision, a scenario may go on to {study.precision.max_replicates:,} replicates")
