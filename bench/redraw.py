"""Redraws the manual's figures and tables from the recorded results in this folder."""

import re
from importlib import import_module
from pathlib import Path

from gramsvd.bench import plots, record
from gramsvd.bench.command import SUITES

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
TABLE = re.compile(r"(<!-- bench/([\w-]+\.json) -->\n```text\n).*?(```)", re.DOTALL)


def _table(match: re.Match[str]) -> str:
    results = record.load(HERE / match[2], SUITES)
    report = import_module(f"gramsvd.bench.{results['suite']}").report(results["rows"])
    return match[1] + "".join(f"{line.rstrip()}\n" for line in report.splitlines()) + match[3]


def with_tables(page: str) -> str:
    """The page, with a fresh table in each text block that a comment ties to a result."""
    return TABLE.sub(_table, page)


if __name__ == "__main__":
    for path in HERE.glob("*.json"):
        plots.draw(record.load(path, SUITES), DOCS / "figures" / f"{path.stem}.png")
    for path in DOCS.glob("*.md"):
        path.write_text(with_tables(path.read_text()))
