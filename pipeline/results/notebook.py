"""The short HTML summary that a notebook shows for a run."""

from html import escape
from typing import Protocol

import pandas as pd

from pipeline.model.study import Study
from pipeline.model.text import counted, short, span
from pipeline.summarise import intervals, overview

# These measures are shown when there is no second estimator to compare with.
_SINGLE_ESTIMATOR_MEASURES = ("bias", "rmse", "coverage", "median_width")
_MOST_SENTENCES = 6
_MOST_ROWS, _MOST_COLUMNS = 20, 8


class Tables(Protocol):
    """What the summary reads of a run."""

    @property
    def summary(self) -> pd.DataFrame: ...

    @property
    def efficiency(self) -> pd.DataFrame: ...

    @property
    def winners(self) -> pd.DataFrame: ...

    @property
    def failures(self) -> pd.DataFrame: ...

    @property
    def complete(self) -> bool: ...

    @property
    def path(self) -> object: ...


def as_html(run: Tables, study: Study) -> str:
    """Return a table that compares the estimators, followed by a few sentences of findings."""
    parts = [f"<p><b>{escape(study.name)}</b>: {study.size_in_words}.</p>"]
    if not run.complete:
        parts.append("<p><b>Unfinished</b>: this is what has been stored so far.</p>")
    if run.efficiency["estimator"].nunique() > 1:
        table = overview.standings(study, run.efficiency, run.winners)
        cells = table["median"].map(short) + table["heavy_tail"].map({True: "!", False: ""})
        parts += [
            f"<p>The MSE of {escape(str(study.baseline))} over each estimator's, as a median over "
            "the scenarios. Above 1 is better, and ! marks a heavy tail.</p>",
            _wide(cells.set_axis(pd.MultiIndex.from_frame(table[["estimator", "target"]]))),
        ]
    elif len(rows := run.summary[run.summary["measure"].isin(_SINGLE_ESTIMATOR_MEASURES)]):
        values = rows.groupby(["target", "estimator", "measure"], sort=False)["value"]
        parts += ["<p>Over the scenarios:</p>", _wide(values.agg(lambda x: span(x, ".3g")))]
    sentences = list(overview.dropped_fits(study, run.summary, run.failures))
    if study.compares_intervals:
        sentences += [each.answer for each in intervals.comparisons(study, run.summary)]
    sentences = sentences[:_MOST_SENTENCES]
    if failed := int(overview.failure_tally(study, run.failures)["n_failed"].sum()):
        sentences.append(f"{counted(failed, 'fit')} failed: see .failures.")
    sentences.append(f"The tables are .summary, .efficiency and .winners, stored in {run.path}.")
    return "\n".join([*parts, *(f"<p>{escape(each)}</p>" for each in sentences)])


def _wide(cells: "pd.Series[str]") -> str:
    """Return an HTML table whose columns are the last level of the index."""
    table = cells.unstack(sort=False)
    return table.to_html(na_rep="", max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, index_names=False)
