"""The cells of a text file: its encoding, comments and separator, and how it spells numbers."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

SEPARATORS = ";,\t "  # in order of preference; the last stands for any run of white space
LINES_TO_FIND_SEPARATOR = 50

# A failed formula starts with # as a comment does. The English ones are known by name. Those of
# other languages, and the ### of a narrow column, are known by the number or separator beside them.
_ENGLISH = r"#(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!)(?!\s+[A-Za-z])"
_OTHER = r"#(?:#+|NV|N/\w|Н/Д|[^\s,;a-z]+[!?])"
FAILED_CELL = rf"{_ENGLISH}|{_OTHER}(?=[,;\t][-+\d#])|(?<=[,;]){_OTHER}(?=[,;]|$)|(?<=1\.)#[IQS]N"
_KEPT_OR_COMMENT = re.compile(rf'("[^"]*"|{FAILED_CELL})|#.*')


class TableError(ValueError):
    """The message says where the fault is, and ends with what to do."""


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


def plain_number(cell: str) -> float:
    if "_" in cell:  # Python reads 2024_01 as 202401
        raise ValueError(cell)
    return float(cell)


class Spelling:
    """Reads numbers that have this decimal mark, and perhaps marks between thousands."""

    def __init__(self, decimal: str, thousands: str) -> None:
        thousands += "' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
        whole = rf"\d*|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+"
        self._form = re.compile(rf"[-+−]?(?:{whole})(?:[{decimal}]\d*)?(?:[eE][-+−]?\d+)?")
        self._to_plain = str.maketrans(decimal + "−", ".-", thousands)

    def __call__(self, cell: str) -> float:
        if self._form.fullmatch(cell):
            return float(cell.translate(self._to_plain))
        if "." in cell:  # a point that this spelling does not allow
            raise ValueError(cell)
        return plain_number(cell)  # nan and inf, which have one spelling


with_point, with_comma = Spelling(".", ","), Spelling(",", ".")


def is_number(cell: str) -> bool:
    for spelling in (plain_number, with_point, with_comma):
        try:
            spelling(cell)
        except ValueError:
            continue
        return True
    return False


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:  # Other code pages spell numbers as this one does.
        return data.decode("cp1252", "replace")


def _lines(path: Path) -> list[str]:
    """With their comments cut off."""
    text = _decode(path.read_bytes())
    if "\0" in text:
        raise TableError("it holds zero bytes, so it is not text; export it as CSV")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [_KEPT_OR_COMMENT.sub(r"\1", line) if "#" in line else line for line in lines]


@dataclass
class Sheet:
    lines: list[str]
    separator: str

    def rows(self) -> Iterator[Row]:
        """One at a time, since cells take several times the memory of their lines."""
        spaced = self.separator == " "
        lines = (" ".join(line.split()) if spaced else line for line in self.lines)
        ended = (line + "\n" for line in lines)
        reader = csv.reader(ended, delimiter=self.separator, skipinitialspace=True)
        start = 1
        try:
            for cells in reader:
                yield Row(start, [cell.strip() for cell in cells])
                start = reader.line_num + 1
        except csv.Error:
            raise TableError(f"a cell on line {start} does not end; check its quotes") from None


def _separator(lines: list[str]) -> str:
    """The one that turns the greatest share of the last lines' cells into numbers."""
    sample = [line for line in lines if re.search(r"\d", line)] or list(filter(str.strip, lines))
    sample = sample[-LINES_TO_FIND_SEPARATOR:]

    def is_used(mark: str) -> bool:
        found = [mark in line for line in sample]
        return mark == " " or any(found[-1:]) or 2 * sum(found) > len(found)

    def share_of_numbers(mark: str) -> float:
        try:
            cells = [cell for row in Sheet(sample, mark).rows() for cell in row.cells if cell]
        except TableError:
            return 0
        return sum(map(is_number, cells)) / max(len(cells), 1)

    return max(filter(is_used, SEPARATORS), key=share_of_numbers)


def open_sheet(path: Path) -> Sheet:
    lines = _lines(path)
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):
        return Sheet(["", *lines[1:]], declared[1])
    return Sheet(lines, _separator(lines))
