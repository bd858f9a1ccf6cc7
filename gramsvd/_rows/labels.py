"""The labels of a table's columns. Columns go by position, so parts must agree in their order."""

from collections.abc import Iterable, Sequence
from typing import Any

MOST_SHOWN = 12


def as_text(labels: Iterable[Any] | None) -> tuple[str, ...] | None:
    return None if labels is None else tuple(map(str, labels))


def _shown(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - MOST_SHOWN} more" if len(labels) > MOST_SHOWN else ""
    return f"{list(labels[:MOST_SHOWN])}{more}"


def _differing(labels: Sequence[str], expected: Sequence[str]) -> list[tuple[str, str]]:
    return [pair for pair in zip(labels, expected, strict=False) if pair[0] != pair[1]]


def difference(labels: Sequence[str], expected: Sequence[str]) -> str:
    """For a message, given that there is one."""
    found, wanted = zip(*_differing(labels, expected), strict=True)
    return f"{_shown(found)} in place of {_shown(wanted)}"


def check_order(
    labels: Sequence[str] | None, expected: Sequence[str] | None, whose: str, whose_expected: str
) -> None:
    """Refuses a label that has moved. One that is merely new may be a column that was renamed."""
    if labels is None or expected is None:
        return
    if not set(expected).isdisjoint(label for label, _ in _differing(labels, expected)):
        raise ValueError(
            f"the columns of {whose} are in another order than those of {whose_expected}: "
            f"{difference(labels, expected)}; select them in the same order"
        )
