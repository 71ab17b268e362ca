"""`censim list` prints the shipped studies and, on request, everything that a study can name."""

from argparse import Namespace

from pipeline.cli.terminal import say, show_table
from pipeline.study.catalog import contents, shipped


def execute(arguments: Namespace) -> int:
    """Print the studies, and with --all or --plugin the definitions too."""
    say("Studies")
    studies = [(name, contents(path)["description"]) for name, path in shipped("study").items()]
    show_table(studies, left=2)
    if arguments.all or arguments.plugin:
        _show_definitions(arguments.plugin)
    return 0


def _show_definitions(plugins: list[str]) -> None:
    """Load the plug-ins, and print the methods, families, schemes and other definitions."""
    # These imports are slow, and a plain `censim list` does not need them.
    from estimators.basics.options import parameters_of
    from estimators.contract.mechanism import MECHANISMS
    from estimators.contract.method import METHODS
    from estimators.designs.scheme import SCHEMES
    from estimators.families import FAMILIES
    from estimators.families.targets import EXAMPLES, TARGETS
    from estimators.intervals.kinds import INTERVALS
    from pipeline.study.plugin import load_plugin

    for file in plugins:
        load_plugin(file)
    tables: dict[str, list[tuple[str, ...]]] = {
        "Estimator sets": [
            (name, ", ".join(contents(x))) for name, x in shipped("estimators").items()
        ],
        "Methods, with the data they take and their options": [
            (name, " or ".join(METHODS[name].data), ", ".join(METHODS[name].options))
            for name in METHODS
        ],
        "Families, with their parameters": [(x, ", ".join(FAMILIES[x].forms)) for x in FAMILIES],
        "Targets, beside the parameters": [(", ".join([*EXAMPLES, *TARGETS]),)],
        "Intervals": [(", ".join(INTERVALS),)],
        "Schemes, with their factors": [(x, ", ".join(parameters_of(SCHEMES[x]))) for x in SCHEMES],
    }
    if mechanisms := [(x, ", ".join(parameters_of(MECHANISMS[x]))) for x in MECHANISMS]:
        tables["Mechanisms, with their factors"] = [*mechanisms]
    for title, rows in tables.items():
        say(f"\n{title}")
        show_table(rows, left=3)
