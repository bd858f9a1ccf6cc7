"""What a suite gets from the command: its options, a progress bar and a place for notes."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeAlias, TypeVar

Row: TypeAlias = dict[str, Any]
Item = TypeVar("Item")


@dataclass
class Session:
    options: argparse.Namespace
    notes: list[str] = field(default_factory=list)

    @property
    def quick(self) -> bool:
        return self.options.quick

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def has(self, module: str, what: str) -> bool:
        """Whether an optional package is there. If it is not, notes what is skipped."""
        if not find_spec(module):
            self.note(f"{module} is not installed; skipped {what}")
        return find_spec(module) is not None

    def progress(self, items: Sequence[Item], label: str) -> Iterable[Item]:
        if not self.has("tqdm", "the progress bar"):
            return items
        return import_module("tqdm").tqdm(items, desc=label, leave=False)
