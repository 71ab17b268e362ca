"""Find a sheet's header, and cut the rows below it into columns.

Titles, a row of units and comments are skipped with a note. A row that may be data is never skipped
silently.
"""

from collections.abc import Sequence

from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.marks import is_value
from pipeline.datafile.names import ColumnFlags, is_unit
from pipeline.datafile.sheet import HEAD_ROWS, Cells, Sheet, is_blank
from pipeline.datafile.values import Column
from pipeline.model.text import counted


def _is_data(row: Cells) -> bool:
    """Tell whether at least half of a row's filled cells are numbers, so that it is no title.

    A lone cell also counts if it is a missing value, or looks like a mistyped number.
    """
    cells = [cell for cell in row if not is_blank(cell)]
    if len(cells) == 1 and isinstance(cells[0], str):
        text = cells[0].strip().casefold()
        numeral = text.lstrip("<>+-.")[:1].isdigit() and sum(map(str.isalpha, text)) < 3
        return numeral or text in values.MISSING or is_value(text)
    return 2 * sum(map(is_value, cells)) >= len(cells) and not _is_labelled(row)


def _is_labelled(row: Cells) -> bool:
    """Tell whether a row starts with a label, as in "Exported:", 2024."""
    return str(next(cell for cell in row if not is_blank(cell))).rstrip().endswith(":")


def _data_rows(head: Sequence[Cells]) -> list[int]:
    """Return the indices of the rows of data among the first rows of a sheet.

    These are the rows that are mostly numbers, and any others that have numbers in the same columns
    as the last of those.
    """
    found = [k for k, row in enumerate(head) if _is_data(row)]
    found = found or [k for k, row in enumerate(head) if any(map(is_value, row))]
    numeric_columns = (
        [j for j, cell in enumerate(head[found[-1]]) if is_value(cell)] if found else []
    )
    alike = (
        k
        for k, row in enumerate(head)
        if numeric_columns and all(j < len(row) and is_value(row[j]) for j in numeric_columns)
        if not _is_labelled(row) and k > 0
    )
    return sorted({*found, *alike})


def _header_index(sheet: Sheet, naming: ColumnFlags) -> int:
    """Return the index of the header row, or −1 if there is none.

    The header is the row with the most known names, and in a tie the last one above the data. If no
    name is known, it is the row just above the data.
    """
    if sheet.has_header:
        return 0
    head = sheet.rows[:HEAD_ROWS]
    data_rows = _data_rows(head)
    first = data_rows[0] if data_rows else 1
    scores = [0 if k in data_rows else naming.score(row) for k, row in enumerate(head)]
    if not max(scores):
        return first - 1
    best = [k for k, score in enumerate(scores) if score == max(scores)]
    chosen = max((k for k in best if k < first), default=best[0])

    def count_names(k: int) -> int:
        if any(map(values.is_number, head[k])):
            return 0
        return sum(not is_blank(cell) for cell in head[k])

    # A title such as "Lifetimes" can read like a name, above a header of unknown ones.
    if chosen < first - 1 and count_names(first - 1) > count_names(chosen):
        return first - 1
    return chosen


def columns_of(sheet: Sheet, naming: ColumnFlags, notes: list[str]) -> tuple[list[Column], bool]:
    """Return the columns, and whether they have a header. Add skipped lines to `notes`.

    A column without a name is named by its number, counted from 1.
    """
    if not sheet.rows:
        raise InputError("it is empty")
    header_row = _header_index(sheet, naming)
    rows, lines = sheet.rows[header_row + 1 :], sheet.lines[header_row + 1 :]
    titles = []
    for row, line in zip(sheet.rows[: max(header_row, 0)], sheet.lines, strict=False):
        is_numeric = all(values.is_number(cell) or is_blank(cell) for cell in row)
        if is_numeric and len(row) == len(sheet.rows[header_row]):
            raise InputError(
                f"line {line} is data, but the header is on line {sheet.lines[header_row]}"
            )
        titles.append(" ".join(str(cell) for cell in row if not is_blank(cell)))
        notes.append(f"skipped line {line}, above the header: {titles[-1]!r:.70}")
    if header_row >= 0 and rows and all(is_unit(x) or is_blank(x) for x in rows[0]):
        notes.append(f"skipped line {lines[0]}, which gives the units")
        rows, lines = rows[1:], lines[1:]
    comments = {
        k
        for k, row in enumerate(rows)
        if str(row[0]).startswith("# ") and all(map(is_blank, row[1:]))
    }
    if comments:
        notes.append(
            f"skipped {counted(len(comments), 'comment')} from line {lines[min(comments)]}"
        )
        kept = [k for k in range(len(rows)) if k not in comments]
        rows, lines = [rows[k] for k in kept], [lines[k] for k in kept]
    if not rows:
        raise InputError("it has a header, but no rows of data")

    named = sheet.rows[header_row] if header_row >= 0 else [""] * max(map(len, rows))
    header = [str(k + 1) if is_blank(cell) else str(cell).strip() for k, cell in enumerate(named)]
    _check_widths(rows, lines, len(header), space_separated=sheet.delimiter == " ")

    def column(k: int) -> Column:
        cells = [row[k] if k < len(row) else "" for row in rows]
        return Column(name=header[k], position=k, cells=cells, lines=lines, title="; ".join(titles))

    return list(map(column, range(len(header)))), header_row >= 0


def _check_widths(
    rows: Sequence[Cells], lines: Sequence[int], width: int, space_separated: bool
) -> None:
    """Refuse a row with more values than names, or with fewer if spaces separate them."""
    if space_separated:
        for row, line in zip(rows, lines, strict=True):
            if len(row) < width:
                raise InputError(
                    f"line {line}: spaces cannot show which value is missing. Write NA"
                )
    if max(map(len, rows)) > width:
        for row, line in zip(rows, lines, strict=True):
            if not all(map(is_blank, row[width:])):
                raise InputError(
                    f"line {line}, column {width + 1}: there are more values than names. "
                    "Name every column, quote numbers that hold a comma, or use --decimal ,"
                )
