"""The matrix in a table of text, without the titles, column names and index around it."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from gramsvd._types import Array
from gramsvd.bench.text_cells import (
    FAILED_CELL,
    Row,
    Sheet,
    TableError,
    is_number,
    open_sheet,
    plain_number,
    with_comma,
    with_point,
)

ROWS_TO_FIND_LAYOUT = 200
MISSING = re.compile(rf"(?:{FAILED_CELL}).*|#+|NA|[Nn]/[Aa]|NULL|null|None|\?")
UNNAMED = re.compile(r"(Unnamed: \d+(\.\d+)?)?")  # as pandas names an index that it has read back
IF_NAMES = "if that line is a title or names the columns, put # before it"


def _width(row: Row) -> int:
    """Without the empty cells at the end."""
    return max((j + 1 for j, cell in enumerate(row.cells) if cell), default=0)


def _counts(cells: Sequence[str], start: int) -> bool:
    return bool(cells) and all(cell == str(i) for i, cell in enumerate(cells, start))


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()


def _is_words(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return not any(map(is_number, filled)) and not all(map(MISSING.fullmatch, filled))


def _starts_with_word(row: Row) -> bool:
    return _is_words(Row(row.line, row.cells[:1]))


def _heading_length(rows: list[Row], width: int) -> int:
    """Titles, names and units. A line such as "Runs,5" counts if it is short or above the names."""
    top = takewhile(lambda row: _is_words(row) or _starts_with_word(row), rows)
    names = next((i for i, row in enumerate(top) if _is_words(row) and _width(row) == width), 0)
    for i, row in enumerate(rows[names:], names):
        if not (_is_words(row) or (_starts_with_word(row) and _width(row) < width)):
            return i
    raise TableError(f"it has no numbers below the names on line {rows[names].line}; add them")


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """Whether a row of numbers is surely the column names that pandas wrote."""
    corner, *names = row.cells[: _width(row)]
    if not below:
        return False
    if UNNAMED.fullmatch(corner):
        index = [cells[0] for _, cells in below]
        labels = all(index) and not any(map(is_number, index))
        return labels or _counts(index, 0) or (len(names) > 1 and _counts(names, 0))
    # With two columns, 0 and 1 may well be the start of a tabulated function.
    return len(names) > 1 and _counts([corner, *names], 0) and _has_no_whole_number(below)


def _may_be_header(row: Row, below: list[Row]) -> bool:
    """Such as years or wavelengths above measurements, or 0, 1, 2 above anything."""
    names = row.cells[: _width(row)]
    counted = len(names) > 1 and _counts(names, 0)
    return counted or (all(map(_is_whole, names)) and _has_no_whole_number(below))


def _has_no_whole_number(rows: list[Row]) -> bool:
    return not any(_is_whole(cell) for row in rows for cell in row.cells)


def _index_columns(sheet: Sheet, heading: list[Row], body: list[Row], width: int) -> int:
    """How many columns at the left are empty, or have no name while all the others have one."""
    unnamed = []
    for row in heading:
        count = len(list(takewhile(UNNAMED.fullmatch, row.cells)))
        if count < _width(row) == width and all(row.cells[count:width]):
            unnamed.append(count)
    index = [cells[0] for _, cells in body]
    counted = _counts(index, 0) or _counts(index, 1)
    if unnamed:  # A line of units or of groups may have a gap that the names do not.
        return unnamed[0] if counted else min(unnamed)
    # R's write.table, and pandas with spaces, leave the corner out. A title is no such line.
    if heading and _width(heading[-1]) == width - 1:
        is_index = counted or not any(map(is_number, index))
        if is_index and sheet.lines[heading[-1].line - 1].startswith(('"', " ")):
            return 1
    return min(next(j for j, cell in enumerate(row.cells) if cell) for row in body)


@dataclass
class Layout:
    heading: list[Row]
    first_rows: list[Row]
    columns: range

    def rows(self, sheet: Sheet) -> Iterator[Row]:
        start = self.first_rows[0].line
        return (row for row in sheet.rows() if row.line >= start and any(row.cells))


def _layout(sheet: Sheet, rows: list[Row]) -> Layout:
    widths = Counter(_width(row) for row in rows if any(map(is_number, row.cells)))
    if not widths:
        line, word = rows[-1].line, next(filter(None, rows[-1].cells))
        raise TableError(f"it has no numbers: line {line} starts with {word[:40]!r}; correct it")
    width = max(widths, key=lambda width: (widths[width], width))
    start = _heading_length(rows, width)
    # Below a line that names every column, numbers are data.
    named = any(_width(row) == width > 1 and row.cells[0] for row in rows[:start])
    if not named and _is_numbered_header(rows[start], rows[start + 1 :]):
        start += 1
    heading, body = rows[:start], rows[start:]
    # A last column that has a name and no values is missing, unlike one after a final separator.
    width = max(
        [width, *(_width(row) for row in heading[-1:] if _width(row) <= len(body[0].cells))]
    )
    return Layout(heading, body, range(_index_columns(sheet, heading, body, width), width))


class BadCell(TableError):
    def __init__(self, row: Row, column: int, layout: Layout) -> None:
        self.place, cell = (row.line, column), row.cells[column]
        fault = f"{cell[:40]!r}, not a number" if cell else "empty"
        if is_number(cell) and re.search("[.,]", cell):
            fault = f"{cell!r}, with another decimal mark than the cells before it"
        doubt = f" ({IF_NAMES})" if row == layout.first_rows[0] and not layout.heading else ""
        super().__init__(f"line {row.line}, column {column + 1} is {fault}{doubt}; correct it")


def _numbers(sheet: Sheet, layout: Layout, spelling: Callable[[str], float]) -> Array:
    values, width = array("d"), layout.columns.stop
    # Columns that were left out for being empty must stay so.
    margin = [
        j for j in range(layout.columns.start) if not any(r.cells[j] for r in layout.first_rows)
    ]
    for row in layout.rows(sheet):
        cells = row.cells
        if len(cells) < width or any(cells[width:]) or any(cells[j] for j in margin):
            found = sum(map(bool, cells))
            raise TableError(
                f"line {row.line} has {found} {'value' if found == 1 else 'values'}, "
                f"where most have {width - len(margin)}; correct or remove it"
            )
        try:
            for j in layout.columns:
                values.append(spelling(cells[j]))
        except ValueError:
            raise BadCell(row, j, layout) from None
    return np.frombuffer(values).reshape(-1, len(layout.columns))


def _first(bad: Array, sheet: Sheet, layout: Layout) -> tuple[int, int, str]:
    """The first such entry, and the cell that it came from in words."""
    i, j = divmod(int(bad.argmax()), bad.shape[1])
    row, column = next(islice(layout.rows(sheet), i, None)), layout.columns[j]
    return i, j, f"line {row.line}, column {column + 1} is {row.cells[column]!r}"


def _matrix(sheet: Sheet, layout: Layout) -> tuple[Array, bool]:
    """The numbers, in the one spelling that fits them all, and whether it has decimal commas."""
    readings, faults = {}, []
    for spelling in (plain_number, with_point, with_comma):
        try:
            readings[spelling] = _numbers(sheet, layout, spelling)
        except BadCell as fault:
            faults.append(fault)
        if plain_number in readings:
            return readings[plain_number], False
    if not readings:
        raise max(faults, key=lambda fault: fault.place)
    if len(readings) == 1:
        spelling, a = readings.popitem()
        return a, spelling is with_comma
    point, comma = readings[with_point], readings[with_comma]
    if (point != comma).any():
        i, j, cell = _first(point != comma, sheet, layout)
        raise TableError(
            f"{cell}, which may be {point[i, j]:.15g} or {comma[i, j]:.15g}; "
            "export it with decimal points and no marks between thousands"
        )
    return point, False


def _span(noun: str, numbers: Sequence[int]) -> str:
    if len(numbers) == 1:
        return f"{noun} {numbers[0]}"
    return f"{noun}s {numbers[0]} to {numbers[-1]}"


def _remarks(sheet: Sheet, layout: Layout) -> Iterator[str]:
    """What was left out, and what was kept though it may not be data."""
    first, *below = layout.first_rows
    if layout.heading:
        yield f"skipped {_span('line', [row.line for row in layout.heading])} as a heading"
    elif below and _may_be_header(first, below):
        yield f"took line {first.line} for data ({IF_NAMES})"
    left = layout.columns.start
    if left:
        reason = "an index" if any(first.cells[:left]) else "empty"
        yield f"skipped {_span('column', range(1, left + 1))} as {reason}"
    column = [cells[left] for _, cells in layout.first_rows]
    if len(column) > 2 and (_counts(column, 0) or _counts(column, 1)):
        yield f"took column {left + 1} for data, though it counts the rows"
    bare = re.compile(rf'[\s"]*["{re.escape(sheet.separator)}][\s"{re.escape(sheet.separator)}]*')
    if count := sum(1 for line in sheet.lines if line.strip() and bare.fullmatch(line)):
        yield f"skipped {count} {'row' if count == 1 else 'rows'} of empty cells"


def read(path: Path) -> tuple[Array, list[str]]:
    """The matrix, and remarks for the user on how it was found."""
    sheet = open_sheet(path)
    rows = list(islice((row for row in sheet.rows() if any(row.cells)), ROWS_TO_FIND_LAYOUT))
    if not rows:
        return np.empty((0, 0)), []
    layout = _layout(sheet, rows)
    a, commas = _matrix(sheet, layout)
    if not np.isfinite(a).all():
        i, j, cell = _first(~np.isfinite(a), sheet, layout)
        raise TableError(f"{cell}, so a[{i}, {j}] is {a[i, j]}; remove or fill such entries")
    return a, [*_remarks(sheet, layout), *(["took commas for decimal marks"] if commas else [])]
