"""A table as LaTeX. It needs the booktabs package alone, and fits a page of the article class."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from pipeline.report.formats import details_text, one_line
from pipeline.report.tables import ReportTable, TableCell

_LINE_CHARACTERS = 84  # at footnote size, on a text width of 345 pt
_SMALL = 0.9  # script size over footnote size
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
    **{character: f"{{{character}}}" for character in "[]*`-"},  # no option, star or ligature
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
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")


@cache
def escaped(text: str) -> str:
    return "".join(map(_character, one_line(text)))


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    accented = ord(character) < 0x180 and base.isascii() and set(marks) <= _ACCENTS
    # pdfLaTeX stops at a character that it has no font for, so name the others.
    return (
        character if accented or character in "ßæÆøØœŒłŁ" else f"{{[}}U+{ord(character):04X}{{]}}"
    )


def latex(table: ReportTable) -> str:
    parts = [_float(part, index) for index, part in enumerate(_pages(table))]
    return "% Needs \\usepackage{booktabs}\n" + "\n".join(parts)


def _pages(table: ReportTable) -> Iterator[ReportTable]:
    """Cut a table that is too wide or too long into parts of about equal size."""

    def width(index: int) -> float:
        entries = [row[index] for _, row in table.rows]
        texts = [*_header_lines(table.header(table.columns[index])), *(x.text for x in entries)]
        small = [line for x in entries for line in (f"({x.mcse})", details_text(x))]
        return max(*map(_length, texts), _SMALL * max(map(_length, small))) + 2

    levels = zip(table.side_headers, *(levels for levels, _ in table.rows), strict=True)
    room = _LINE_CHARACTERS - sum(max(map(_length, column)) + 2 for column in levels)
    widths = [width(index) for index in range(len(table.columns))]
    for across in range(len(widths), 0, -1):
        if all(sum(widths[part]) <= room for part in _even_slices(len(widths), across, 1)):
            break
    lines = len(_lines([entry for _, row in table.rows for entry in row], table.numeric))
    block = sum(row[0][:-1] == table.rows[0][0][:-1] for row in table.rows)
    down = _PAGE_LINES // lines
    unit = block if block <= down else 1
    for rows in _even_slices(len(table.rows), down // unit * unit, unit):
        for columns in _even_slices(len(widths), across, 1):
            kept = [(levels, entries[columns]) for levels, entries in table.rows[rows]]
            yield replace(table, columns=table.columns[columns], rows=kept)


@cache
def _length(text: str) -> float:
    """In digits' widths. Capitals and signs are wider, and a code point takes eight."""
    narrow = (each.islower() or each.isdigit() or each in " .,()_-" for each in one_line(text))
    return sum(1 if each else 1.6 for each in narrow) + 8 * escaped(text).count("U+")


def _even_slices(count: int, most: int, unit: int) -> list[slice]:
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


def _float(table: ReportTable, index: int) -> str:
    def header(column: str) -> str:
        lines = r"\\".join(
            rf"\strut {escaped(line)}" for line in _header_lines(table.header(column))
        )
        return rf"\shortstack[{align}]{{{lines}}}"

    align, body = "r" if table.numeric else "l", []
    for (levels, starts_block), (_, entries) in zip(table.sides(), table.rows, strict=True):
        body += [r"\addlinespace"] * starts_block
        for number, cells in enumerate(_lines(entries, table.numeric)):
            side = [escaped(level) if number == 0 else "" for level in levels]
            body.append(" & ".join([*side, *cells]) + r" \\")
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3.5pt}",
            *[r"\addtocounter{table}{-1}"] * bool(index),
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


def _lines(entries: list[TableCell], numeric: bool) -> list[list[str]]:
    """Values on one line, and under them their MCSEs, then their details."""

    def number(text: str) -> str:
        return re.sub(r"\{-\}", "$-$", escaped(text))

    def value(entry: TableCell) -> str:
        text = number(entry.text) if numeric else escaped(entry.text)
        marks = rf"\rlap{{\textsuperscript{{{escaped(entry.marks)}}}}}" if entry.marks else ""
        return (rf"\textbf{{{text}}}" if entry.best else text) + marks

    errors = [f"({number(entry.mcse)})" if entry.mcse else "" for entry in entries]
    details = [(number if numeric else escaped)(details_text(entry)) for entry in entries]
    small = [
        [text and rf"{{\scriptsize {text}}}" for text in line]
        for line in (errors, details)
        if any(line)
    ]
    return [list(map(value, entries)), *small]
