"""Render a report table as Markdown or CSV.

Labels are escaped, so that none is read as markup or as a spreadsheet formula.
"""

import csv
import io
import re

from pipeline.model.text import printable, spreadsheet_safe
from pipeline.report.tables import HEAVY, TIED, ReportTable, TableCell

# This matches the characters that Markdown could read as markup, or turn into a link.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|#~$!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|@")


def one_line(text: str) -> str:
    """Return the text with control characters spelt out and runs of white space collapsed."""
    return " ".join(printable(text).split())


def details_text(entry: TableCell) -> str:
    """Return a cell's details as text, such as "z 1.2, p 0.23"."""
    return ", ".join(f"{name} {value}" for name, value in entry.details.items())


def markdown(table: ReportTable) -> str:
    """Return the table as Markdown, between its caption and its note."""

    def escaped(text: str) -> str:
        text = _MARKDOWN_SYNTAX.sub(r"\\\g<0>", one_line(text))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    def cell(entry: TableCell) -> str:
        text = f"**{escaped(entry.text)}**" if entry.best else escaped(entry.text)
        text += escaped(entry.marks) + (f" ({entry.mcse})" if entry.mcse else "")
        return f"{text}; {escaped(details_text(entry))}" if entry.details else text

    lines = [
        [*map(escaped, table.side_headers), *(escaped(table.header(x)) for x in table.columns)],
        [":--"] * len(table.side) + ["--:" if table.numeric else ":--"] * len(table.columns),
        *([*map(escaped, levels), *map(cell, entries)] for levels, entries in table.rows),
    ]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"**{escaped(table.caption)}**\n\n{body}\n\n{escaped(table.note)}\n"


def comma_separated(table: ReportTable) -> str:
    """Return the table as CSV.

    Each value, MCSE and detail has a column of its own. The columns `best`, `tied` and `heavy_tail`
    list the labels that carry each mark.
    """

    def fields(levels: list[str], entries: list[TableCell]) -> dict[str, str]:
        found = dict(zip(table.side, map(_number_or_text, levels), strict=True))
        pairs = list(zip(table.columns, entries, strict=True))
        for column, entry in pairs:
            # An estimator can have the name of a factor, or of a column of marks.
            name = (
                f"{column} value"
                if column in (*table.side, "best", "tied", "heavy_tail")
                else column
            )
            text = {"–": "", "∞": "inf", "-∞": "-inf"}.get(entry.text, entry.text)
            found[name] = text if table.numeric else spreadsheet_safe(text)
            extra = ({"mcse": entry.mcse} if table.numeric else {}) | entry.details
            found |= {f"{column} {key}": _number_or_text(value) for key, value in extra.items()}
        marked = {
            "best": [column for column, entry in pairs if entry.best and table.numeric],
            "tied": [column for column, entry in pairs if TIED in entry.marks],
            "heavy_tail": [column for column, entry in pairs if HEAVY in entry.marks],
        }
        found |= {name: spreadsheet_safe("; ".join(x)) for name, x in marked.items()}
        return found | ({"partial results": "true"} if table.partial else {})

    rows = [fields(*row) for row in table.rows]
    names = list(dict.fromkeys(name for row in rows for name in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, names))
    writer.writerows([row.get(name, "") for name in names] for row in rows)
    return buffer.getvalue()


def _number_or_text(text: str) -> str:
    """Return a number unchanged, and any other text made safe for a spreadsheet."""
    return text if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", text) else spreadsheet_safe(text)
