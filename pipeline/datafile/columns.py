"""Find a sheet's header, and cut its rows into columns. Nothing that may be data is passed over."""

from collections.abc import Sequence

from estimators.basics.errors import InputError
from pipeline.datafile import values
from pipeline.datafile.marks import is_value
from pipeline.datafile.names import Naming, is_unit
from pipeline.datafile.sheet import HEAD_ROWS, Cells, Sheet, is_blank
from pipeline.datafile.values import Column
from pipeline.model.text import counted


def _is_data(row: Cells) -> bool:
    """Mostly numbers, or a thing that was meant to be one: such a row is never a title."""
    cells = [cell for cell in row if not is_blank(cell)]
    if len(cells) == 1 and isinstance(cells[0], str):
        text = cells[0].strip().casefold()
        numeral = text.lstrip("<>+-.")[:1].isdigit() and sum(map(str.isalpha, text)) < 3
        return numeral or text in values.MISSING or is_value(text)
    return 2 * sum(map(is_value, cells)) >= len(cells) and not _is_labelled(row)


def _is_labelled(row: Cells) -> bool:
    """Such as "Exported:", 2024."""
    return str(next(cell for cell in row if not is_blank(cell))).rstrip().endswith(":")


def _data_rows(head: Sequence[Cells]) -> list[int]:
    """Those that are mostly numbers, and any with numbers wherever the last of those has them."""
    found = [k for k, row in enumerate(head) if _is_data(row)]
    found = found or [k for k, row in enumerate(head) if any(map(is_value, row))]
    places = [j for j, cell in enumerate(head[found[-1]]) if is_value(cell)] if found else []
    alike = (
        k
        for k, row in enumerate(head)
        if places and all(j < len(row) and is_value(row[j]) for j in places)
        if not _is_labelled(row) and k > 0
    )
    return sorted({*found, *alike})


def _header_index(sheet: Sheet, naming: Naming) -> int:
    """The last row with the most known names, or else the last before the data; −1 if none."""
    if sheet.has_header:
        return 0
    head = sheet.rows[:HEAD_ROWS]
    starts = _data_rows(head)
    first = starts[0] if starts else 1
    scores = [0 if k in starts else naming.score(row) for k, row in enumerate(head)]
    if not max(scores):
        return first - 1
    best = [k for k, score in enumerate(scores) if score == max(scores)]
    chosen = max((k for k in best if k < first), default=best[0])

    def names(k: int) -> int:
        return sum(not is_blank(cell) for cell in head[k]) * (
            not any(map(values.is_number, head[k]))
        )

    # A title such as "Lifetimes" can read like a name, above a header of unknown ones.
    return first - 1 if chosen < first - 1 and names(first - 1) > names(chosen) else chosen


def columns_of(sheet: Sheet, naming: Naming, notes: list[str]) -> tuple[list[Column], bool]:
    """Every column, and whether they have a header."""
    if not sheet.rows:
        raise InputError("it is empty")
    at = _header_index(sheet, naming)
    rows, lines = sheet.rows[at + 1 :], sheet.lines[at + 1 :]
    titles = []
    for row, line in zip(sheet.rows[: max(at, 0)], sheet.lines, strict=False):
        if all(values.is_number(cell) or is_blank(cell) for cell in row) and len(row) == len(
            sheet.rows[at]
        ):
            raise InputError(f"line {line} is data, but the header is on line {sheet.lines[at]}")
        titles.append(" ".join(str(cell) for cell in row if not is_blank(cell)))
        notes.append(f"skipped line {line}, above the header: {titles[-1]!r:.70}")
    if at >= 0 and rows and all(is_unit(x) or is_blank(x) for x in rows[0]):
        notes.append(f"skipped line {lines[0]}, which gives the units")
        rows, lines = rows[1:], lines[1:]
    if comments := {
        k
        for k, row in enumerate(rows)
        if str(row[0]).startswith("# ") and all(map(is_blank, row[1:]))
    }:
        notes.append(
            f"skipped {counted(len(comments), 'comment')} from line {lines[min(comments)]}"
        )
        kept = [k for k in range(len(rows)) if k not in comments]
        rows, lines = [rows[k] for k in kept], [lines[k] for k in kept]
    if not rows:
        raise InputError("it has a header, but no rows of data")

    named = sheet.rows[at] if at >= 0 else [""] * max(map(len, rows))
    header = [str(k + 1) if is_blank(cell) else str(cell).strip() for k, cell in enumerate(named)]
    _check_widths(rows, lines, len(header), aligned=sheet.delimiter == " ")

    def column(k: int) -> Column:
        cells = [row[k] if k < len(row) else "" for row in rows]
        return Column(header[k], k, cells, lines, "; ".join(titles))

    return list(map(column, range(len(header)))), at >= 0


def _check_widths(rows: Sequence[Cells], lines: Sequence[int], width: int, aligned: bool) -> None:
    for row, line in zip(rows, lines, strict=True) if aligned else ():
        if len(row) < width:
            raise InputError(f"line {line}: spaces cannot show which value is missing. Write NA")
    if max(map(len, rows)) > width:
        for row, line in zip(rows, lines, strict=True):
            if not all(map(is_blank, row[width:])):
                raise InputError(
                    f"line {line}, column {width + 1}: there are more values than names. "
                    "Name every column, quote numbers that hold a comma, or use --decimal ,"
                )
