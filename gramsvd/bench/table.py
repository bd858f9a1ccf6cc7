"""Tables of plain text."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

# A table is its title, its header and its lines.
Table: TypeAlias = tuple[str, list[str], list[list[str]]]


def number(value: float | None, suffix: str = "") -> str:
    """Three significant digits, or a dash for what was not measured."""
    if value is None:
        return "-"
    return (f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}") + suffix


def render(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column is set to the left, and the others to the right."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    text = (
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )
    return "\n".join([title, *text, ""])


def render_all(tables: Iterable[Table]) -> str:
    """Tables with no lines are left out."""
    return "\n".join(render(title, header, lines) for title, header, lines in tables if lines)
