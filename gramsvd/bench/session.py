"""What a suite gets from the command: its options, a progress bar and a place for notes."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeAlias, TypeVar

Row: TypeAlias = dict[str, Any]
Item = TypeVar("Item")
Shaped = TypeVar("Shaped", bound=Any)


class Unavailable(Exception):
    """A row cannot be measured here. The message says why."""


def package(module: str, what: str) -> Any:
    """Imports an optional module, without which `what` is skipped."""
    name = module.partition(".")[0]
    if not find_spec(name):
        raise Unavailable(f"{name} is not installed; skipped {what}")
    return import_module(module)


@dataclass
class Session:
    options: argparse.Namespace
    notes: list[str] = field(default_factory=list)
    # With --baseline, this runs a function in the process of the other build.
    baseline: Callable[..., Any] | None = None

    @property
    def quick(self) -> bool:
        return self.options.quick

    @property
    def runs(self) -> int:
        return self.options.runs or (1 if self.quick else 3)

    @property
    def turn_seconds(self) -> float:
        return 0.01 if self.quick else 0.1

    def shape(self, m: int, n: int) -> tuple[int, int]:
        """The shape itself, or a small one like it for a quick run."""
        return (min(m // 8, 4000), n // 8 if n > 128 else n) if self.quick else (m, n)

    def sized(self, data: Shaped) -> Shaped:
        m, n = self.shape(data.m, data.n)
        return replace(data, m=m, n=n)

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

    def chosen(self, names: Iterable[str]) -> list[str]:
        """Those that --only asks for."""
        names, texts = list(names), self.options.only or []
        for text in texts:
            if not any(text.lower() in name.lower() for name in names):
                raise ValueError(f"no row's name holds {text!r}; the rows are {'; '.join(names)}")
        return [name for name in names if any(x.lower() in name.lower() for x in texts or [""])]

    def measure(self, plan: Mapping[str, Callable[[], Item]]) -> dict[str, Item]:
        """Runs the chosen steps of a plan, and notes those that cannot be run."""
        results = {}
        for name in self.progress(self.chosen(plan), self.options.suite):
            try:
                results[name] = plan[name]()
            except Unavailable as reason:
                self.note(str(reason))
        if not results:
            raise ValueError(f"nothing could be measured: {'; '.join(self.notes)}")
        return results
