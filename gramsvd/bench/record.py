"""Results as versioned JSON. docs/benchmark.md lists the fields."""

import json
import math
from collections.abc import Container
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias

from gramsvd._atomic import replacing
from gramsvd.bench.session import Row

Record: TypeAlias = dict[str, Any]

FORMAT = "gramsvd.bench"
VERSION = 1


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN, so a figure that is not finite is stored as null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else None
    return value


def new(suite: str, settings: Row, machine: Row, rows: list[Row], notes: list[str]) -> Record:
    head = {"format": FORMAT, "version": VERSION, "suite": suite, "date": date.today().isoformat()}
    return _plain({**head, **settings, "machine": machine, "notes": notes, "rows": rows})


def save(record: Record, path: Path) -> None:
    head = json.dumps({key: value for key, value in record.items() if key != "rows"}, indent=1)
    rows = ",\n".join(f"  {json.dumps(row)}" for row in record["rows"])  # one a line, for diffs
    with replacing(path) as file:
        file.write(f'{head[:-2]},\n "rows": [\n{rows}\n ]\n}}\n'.encode())


def _completed(row: Row) -> Row:
    """Earlier releases had the type only in a row's name, and gave some rows no figure."""
    found: Row = {"dtype": "float32" if "float32" in row["work"] else "float64", "limit": None}
    if "measured" not in row:
        found["measured"] = row["seconds"][row["peer"]] / row["seconds"]["gramsvd"]
    return found | row


def load(path: Path, suites: Container[str]) -> Record:
    try:
        record = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} holds no results of gramsvd bench")
    if record.get("version") != VERSION or record.get("suite") not in suites:
        raise ValueError(f"{path} was written by a newer gramsvd; upgrade to read it")
    if missing := {"machine", "notes", "rows"} - record.keys():
        raise ValueError(f"{path} is damaged: it has no {min(missing)}")
    if record["suite"] in ("pca", "apps"):
        record["rows"] = list(map(_completed, record["rows"]))
    return record
