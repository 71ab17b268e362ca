"""Assemble the report of a run, and write its page, tables and figures to the run's folder."""

import base64
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, starmap
from typing import Any

import jinja2
from markupsafe import Markup, escape

from pipeline.model.columns import POINT_MEASURES
from pipeline.model.text import counted, printable
from pipeline.report import findings, formats, latex
from pipeline.report.charts import CurveFigure, WinnerMap, charts, winner_maps
from pipeline.report.content import Content, ScenarioGroup
from pipeline.report.design import ademp
from pipeline.report.tables import (
    ReportTable,
    choice_tables,
    measure_tables,
    subject,
    winners_table,
)
from pipeline.results.run import StoredRun
from pipeline.store.ownership import REPORT_INDEX, remove_report
from pipeline.summarise import overview
from pipeline.summarise.intervals import LEGEND

Picture = CurveFigure | WinnerMap
# A mapper calls a function with each tuple of arguments, and yields (index, result) in any order.
Mapper = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterable[tuple[int, Any]]]

_MOST_SCENARIOS = 2000  # A page with more scenarios would be too large to open.
_MOST_FIGURES = 150
_MOST_WINNER_MAPS = _MOST_FIGURES // 5  # The rest of the figures are left for the curves.
_TEXT_FORMATS = {"tex": latex.latex, "md": formats.markdown, "csv": formats.comma_separated}


@dataclass(frozen=True)
class Topic:
    """The figures and tables of one target, within one group of scenarios."""

    title: str
    figures: list[Picture]
    tables: list[ReportTable]

    @property
    def main(self) -> ReportTable:
        """The table that is expanded when the page opens.

        It is the first, except for intervals projected from a joint set, where it is the table of
        median widths.
        """
        by_measure = {table.name[-1]: table for table in self.tables}
        is_projection = "truth_below" not in by_measure and "median_width" in by_measure
        if self.tables[0].name[-1] == "coverage" and is_projection:
            return by_measure["median_width"]
        return self.tables[0]


@dataclass(frozen=True)
class Section:
    """The part of the page for one group of scenarios: winners, choices and a topic per target."""

    group: ScenarioGroup
    winners: ReportTable | None
    choices: list[ReportTable]
    topics: list[Topic]

    @property
    def tables(self) -> list[ReportTable]:
        of_topics = (table for topic in self.topics for table in topic.tables)
        return [*filter(None, [self.winners]), *self.choices, *of_topics]


def _map_locally(
    function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]
) -> Iterable[tuple[int, Any]]:
    """Run the jobs one after another in this process. This is the default `Mapper`."""
    return enumerate(starmap(function, jobs))


def write_report(run: StoredRun, mapper: Mapper = _map_locally, pdf: bool = False) -> None:
    """Write report.html and the files of its tables and figures, replacing any earlier report.

    `mapper` can draw the figures elsewhere, such as on workers. With `pdf`, each figure is saved as
    PDF as well as SVG.
    """
    content = Content(run)
    targets = content.targets(run.study.scenarios) if content.factors else []
    all_maps = (x for target in targets for x in winner_maps(content, target))
    maps = list(islice(all_maps, _MOST_WINNER_MAPS))
    sections = list(_sections(content, _MOST_FIGURES - len(maps)))
    pictures = [
        *maps,
        *(x for section in sections for topic in section.topics for x in topic.figures),
    ]
    tables = [table for section in sections for table in section.tables]
    stems = _file_stems([item.name for item in (*pictures, *tables)])

    kinds = ("svg", "pdf") if pdf else ("svg",)
    files: dict[str, bytes] = {}
    drawn = mapper(draw_figure, [(picture, kinds) for picture in pictures])
    for table in tables:
        for kind, render in _TEXT_FORMATS.items():
            files[f"tables/{stems[table.name]}.{kind}"] = render(table).encode()
    for index, contents in drawn:
        for kind, data in zip(kinds, contents, strict=True):
            files[f"figures/{stems[pictures[index].name]}.{kind}"] = data

    def image(picture: Picture) -> str:
        svg = files[f"figures/{stems[picture.name]}.svg"]
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    cut = len(sections) < len(content.groups) or len(pictures) >= _MOST_FIGURES
    files["report.html"] = _page(
        content, sections=sections, maps=maps, stems=stems, image=image, cut=cut
    ).encode()
    remove_report(run.folder)
    run.folder.write(REPORT_INDEX, json.dumps(sorted(files)).encode())
    for name, data in files.items():
        run.folder.write(name, data, durable=False)


def draw_figure(picture: Picture, kinds: Sequence[str]) -> list[bytes]:
    """Return the figure as the bytes of a file of each kind, such as svg and pdf."""
    from pipeline.report.drawing import draw  # Only a process that draws loads Matplotlib.

    return draw(picture, kinds)


def _sections(content: Content, figures_left: int) -> Iterator[Section]:
    """Yield a section for each group of scenarios, within the limits on scenarios and figures."""
    shown = 0
    for group in content.groups:
        if shown >= _MOST_SCENARIOS:
            return
        shown += len(group.scenarios)
        topics = []
        for target in content.targets(group.scenarios):
            figures: list[Picture] = list(islice(charts(content, group, target), figures_left))
            figures_left -= len(figures)
            if tables := list(measure_tables(content, group, target)):
                if any(each.target == target for each in content.intervals) and content.repeats:
                    # The study compares intervals, so their measures come first.
                    tables.sort(key=lambda table: table.name[-1] in POINT_MEASURES)
                    figures.sort(key=lambda figure: figure.name[2] in POINT_MEASURES)
                topics.append(Topic(subject(target), figures, tables))
        if topics:
            choices = list(choice_tables(content, group))
            yield Section(group, winners_table(content, group), choices, topics)


def _file_stems(names: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Map each name of a table or figure to a file name without its extension.

    The file names are safe on every system and in LaTeX, and distinct even if case is ignored.
    """
    stems: dict[tuple[str, ...], str] = {}
    taken: set[str] = set()
    for name in dict.fromkeys(names):
        parts = (
            re.sub(r"[^a-z0-9]+", "_", part.lower().replace(".", "p")).strip("_") for part in name
        )
        stem = base = "-".join(part[:60] for part in parts if part) or "table"
        while stem in taken:
            stem = f"{base}-{len(taken)}" if stem == base else stem + "x"
        stems[name] = stem
        taken.add(stem)
    return stems


def _page(content: Content, **parts: Any) -> str:
    """Render the HTML page. `parts` are passed on to the template."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["breakable"] = lambda text: escape(printable(text)).replace(
        "_", Markup("_<wbr>")
    )
    environment.filters["minus"] = lambda text: text.replace("-", "−")
    run = content.run
    standings = list(findings.standings(content))
    finished = int(run.scenarios["complete"].sum())
    return environment.get_template("report.html").render(
        study=content.study,
        manifest=content.manifest,
        unfinished=len(run.scenarios) - finished,
        answer=list(findings.answer(content, standings)),
        standings=standings,
        intervals=content.intervals,
        legend=LEGEND,
        failures=overview.failure_tally(content.study, run.failures).to_dict("records"),
        warnings=overview.warning_tally(content.study, run.warnings).to_dict("records"),
        lucky=sum(row["n_failed"] > 0 for row in content.contests.values()),
        heavy_tails=overview.heavy_tails(content.study, run.summary).to_dict("records"),
        advice=overview.advice_on_heavy_tails(content.study, run.summary),
        design=ademp(content),
        counted=counted,
        details_text=formats.details_text,
        **parts,
    )
