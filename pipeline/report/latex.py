"""Render a report table as LaTeX.

The result needs only the booktabs package, and is cut to fit the pages of the article class.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from pipeline.report.formats import details_text, one_line
from pipeline.report.tables import ReportTable, TableCell

_LINE_CHARACTERS = 84  # So many digits fit a text width of 345 pt at footnote size.
_SCRIPT_SIZE = 0.9  # This is the width of script size relative to footnote size.
_PAGE_LINES = 40
_HEADER_CHARACTERS = 11
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        strict=True,
    )
)
_SYMBOLS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in _GREEK.items()},
    **{character: f"${character}$" for character in "<>|"},
    # Braces keep these from being read as an optional argument, a starred form or a ligature.
    **{character: f"{{{character}}}" for character in "[]*`-"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"\S{}",
    "∞": r"$\infty$",
    "–": "--",
    "²": "$^2$",
}
# pdfLaTeX can set these combining accents on a Latin letter.
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")


@cache
def escaped(text: str) -> str:
    """Return the text on one line, with everything that is special to LaTeX escaped."""
    return "".join(map(_escaped_character, one_line(text)))


def _escaped_character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    is_latin = ord(character) < 0x180 and base.isascii() and set(marks) <= _ACCENTS
    if is_latin or character in "ßæÆøØœŒłŁ":
        return character
    # pdfLaTeX stops at a character that it has no font for, so print its code point instead.
    return f"{{[}}U+{ord(character):04X}{{]}}"


def latex(table: ReportTable) -> str:
    """Return the table as one LaTeX float, or as several if it does not fit a page."""
    parts = [_table_float(part, index) for index, part in enumerate(_pages(table))]
    return "% Needs \\usepackage{booktabs}\n" + "\n".join(parts)


def _pages(table: ReportTable) -> Iterator[ReportTable]:
    """Cut a table that is too wide or too long into parts of about equal size."""

    def width(index: int) -> float:
        entries = [row[index] for _, row in table.rows]
        texts = [*_header_lines(table.header(table.columns[index])), *(x.text for x in entries)]
        small = [line for x in entries for line in (f"({x.mcse})", details_text(x))]
        return max(*map(_printed_width, texts), _SCRIPT_SIZE * max(map(_printed_width, small))) + 2

    levels = zip(table.side_headers, *(levels for levels, _ in table.rows), strict=True)
    available = _LINE_CHARACTERS - sum(max(map(_printed_width, column)) + 2 for column in levels)
    widths = [width(index) for index in range(len(table.columns))]
    for most_columns in range(len(widths), 0, -1):
        if all(
            sum(widths[part]) <= available for part in _even_slices(len(widths), most_columns, 1)
        ):
            break
    lines = len(_cell_lines([entry for _, row in table.rows for entry in row], table.numeric))
    # A block is the rows that differ only in the last factor. It stays together if it fits a page.
    block = sum(row[0][:-1] == table.rows[0][0][:-1] for row in table.rows)
    most_rows = _PAGE_LINES // lines
    unit = block if block <= most_rows else 1
    for rows in _even_slices(len(table.rows), most_rows // unit * unit, unit):
        for columns in _even_slices(len(widths), most_columns, 1):
            kept = [(levels, entries[columns]) for levels, entries in table.rows[rows]]
            yield replace(table, columns=table.columns[columns], rows=kept)


@cache
def _printed_width(text: str) -> float:
    """Estimate the width of printed text, in widths of a digit.

    Capitals and most signs count as 1.6, and a character shown as its code point adds 8.
    """
    narrow = (each.islower() or each.isdigit() or each in " .,()_-" for each in one_line(text))
    return sum(1 if each else 1.6 for each in narrow) + 8 * escaped(text).count("U+")


def _even_slices(count: int, most: int, unit: int) -> list[slice]:
    """Cut `count` items into nearly equal slices of at most `most`, in multiples of `unit`."""
    size = math.ceil(count / math.ceil(count / most) / unit) * unit
    return [slice(at, at + size) for at in range(0, count, size)]


def _header_lines(text: str) -> list[str]:
    """Break a long label after its underscores and spaces."""
    lines = [""]
    for word in re.findall(r"[^_ ]*[_ ]?", one_line(text)):
        if lines[-1] and len(lines[-1] + word) > _HEADER_CHARACTERS:
            lines.append("")
        lines[-1] += word
    return [part for line in lines for part in textwrap.wrap(line, 2 * _HEADER_CHARACTERS)] or [""]


def _table_float(table: ReportTable, index: int) -> str:
    """Return one part of a table as a float. Parts after the first keep the table's number."""

    def header(column: str) -> str:
        lines = r"\\".join(
            rf"\strut {escaped(line)}" for line in _header_lines(table.header(column))
        )
        return rf"\shortstack[{align}]{{{lines}}}"

    align = "r" if table.numeric else "l"
    same_number = [r"\addtocounter{table}{-1}"] if index else []
    body = []
    for (levels, starts_block), (_, entries) in zip(table.sides(), table.rows, strict=True):
        if starts_block:
            body.append(r"\addlinespace")
        for number, cells in enumerate(_cell_lines(entries, table.numeric)):
            side = [escaped(level) if number == 0 else "" for level in levels]
            body.append(" & ".join([*side, *cells]) + r" \\")
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3.5pt}",
            *same_number,
            rf"\caption{{{escaped(table.caption)}{' (continued)' if index else ''}}}\smallskip",
            rf"\begin{{tabular}}{{{'l' * len(table.side)}{align * len(table.columns)}}}",
            r"\toprule",
            " & ".join([*map(escaped, table.side_headers), *map(header, table.columns)]) + r" \\",
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            rf"\par\smallskip\parbox{{0.9\linewidth}}{{\scriptsize {escaped(table.note)}}}",
            "\\end{table}\n",
        ]
    )


def _cell_lines(entries: list[TableCell], numeric: bool) -> list[list[str]]:
    """Return the printed lines of a row: its values, then any MCSEs, then any details."""

    def number(text: str) -> str:
        return re.sub(r"\{-\}", "$-$", escaped(text))

    def value(entry: TableCell) -> str:
        text = number(entry.text) if numeric else escaped(entry.text)
        marks = rf"\rlap{{\textsuperscript{{{escaped(entry.marks)}}}}}" if entry.marks else ""
        return (rf"\textbf{{{text}}}" if entry.best else text) + marks

    errors = [f"({number(entry.mcse)})" if entry.mcse else "" for entry in entries]
    render = number if numeric else escaped
    details = [render(details_text(entry)) for entry in entries]
    small = [
        [rf"{{\scriptsize {text}}}" if text else "" for text in line]
        for line in (errors, details)
        if any(line)
    ]
    return [list(map(value, entries)), *small]
