"""The tables that show the rows of a suite."""

from statistics import geometric_mean, median

from gramsvd.bench import baseline, figures
from gramsvd.bench.runner import GAUSSIAN_ROWS
from gramsvd.bench.session import Row
from gramsvd.bench.table import Table, number


def plain(rows: list[Row]) -> list[Table]:
    header = ["work", "our ms", "rival", "its ms", "measured", "range", "target", ""]
    lines = [[x["work"], *figures.times(x), *figures.value(x), *figures.verdict(x)] for x in rows]
    return [("Times faster than the fastest rival, unless a unit is given", header, lines)]


def _full_name(row: Row) -> str:
    name = row.get("work") or row["kind"]
    shape = [] if " x " in name else [f"{row['m']} x {row['n']}"]
    counts = [f"{key}={row[key]}" for key in ("threads", "chunks") if key in row]
    return ", ".join([name, *shape, *counts])


def beside_baseline(rows: list[Row]) -> list[Table]:
    lines, speed_ups = [], []
    for row in rows:
        if runs := row.get(baseline.NAME):
            lines.append([_full_name(row), *figures.value(figures.figure("", runs, None))])
            speed_ups += [] if "unit" in row else [median(runs)]
        elif baseline.NAME in row:
            lines.append([_full_name(row), "-", "the baseline lacks this call"])
    if len(speed_ups) > 1:
        lines.append(["geometric mean of the timed rows", number(geometric_mean(speed_ups)), ""])
        lines.append(["worst of the timed rows", number(min(speed_ups)), ""])
    title = "The baseline's time or memory over ours; above 1, this build is the better"
    return [(title, ["work", "ratio", "range"], lines)]


def grids(rows: list[Row]) -> tuple[list[int], list[int], dict[str, list[list[float | None]]]]:
    """The widths, the aspects, and for each type the speed-ups with a line for each width."""
    cells = {(row["dtype"], row["n"], row["m"] // row["n"]): row["measured"] for row in rows}
    dtypes, columns, aspects = (sorted(set(part)) for part in zip(*cells, strict=True))
    lines = {
        x: [[cells.get((x, n, aspect)) for aspect in aspects] for n in columns] for x in dtypes
    }
    return columns, aspects, lines


def speed_map(rows: list[Row]) -> list[Table]:
    columns, aspects, lines = grids(rows)
    return [
        (
            f"{dtype}: times faster than the faster of gesdd and MKL",
            ["m/n =", *map(str, aspects)],
            [[f"n = {n}", *map(number, line)] for n, line in zip(columns, grid, strict=True)],
        )
        for dtype, grid in lines.items()
    ]


def solvers(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """A row for each work whose solvers have errors beside their times, and all those solvers."""
    works: dict[str, Row] = {}
    for row in (x for x in rows if x.get("errors")):
        earlier = works.get(row["work"], row)
        works[row["work"]] = row | {x: row[x] | earlier[x] for x in ("seconds", "errors")}
    names = dict.fromkeys(name for row in works.values() for name in row["errors"])
    return list(works.values()), list(names)


def with_errors(rows: list[Row], measure: str = "relative error, in units of u") -> list[Table]:
    (chosen, names), tables = solvers(rows), []
    for title, field, scale in [
        ("Each solver's time, ms", "seconds", 1e3),
        (f"Its {measure}", "errors", 1),
    ]:
        lines = [
            [row["work"], *(number(cell and cell * scale) for cell in map(row[field].get, names))]
            for row in chosen
        ]
        tables.append((title, ["work", *names], lines))
    return [*tables, *plain(rows)]


def over_gaussian(row: Row) -> float:
    return 1 / median(row[GAUSSIAN_ROWS])


def prepared(rows: list[Row]) -> list[Table]:
    lines = [[row["work"], number(over_gaussian(row))] for row in rows if GAUSSIAN_ROWS in row]
    return [(f"Time over that {GAUSSIAN_ROWS}", ["work", "ratio"], lines), *plain(rows)]


def by_work(rows: list[Row]) -> dict[str, list[Row]]:
    return {row["work"]: [x for x in rows if x["work"] == row["work"]] for row in rows}


def cores(rows: list[Row]) -> list[Table]:
    lines = []
    for name, runs in by_work(rows).items():
        ours, theirs = figures.seconds(runs[0])
        for row in runs:
            our_ms, peer, their_ms = figures.times(row)
            our_gain = number(ours / figures.seconds(row)[0])
            their_gain = number(theirs / figures.seconds(row)[1])
            start = [name if row is runs[0] else "", str(row["threads"])]
            ratio = figures.value(row)[0]
            lines.append([*start, our_ms, our_gain, peer, their_ms, their_gain, ratio])
    header = ["work", "threads", "our ms", "gain", "rival", "its ms", "gain", "faster"]
    return [("Gains over the fewest threads, and our lead over the fastest rival", header, lines)]
