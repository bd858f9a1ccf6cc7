"""A figure for each suite's results, and one for the demo."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gramsvd._atomic import replacing
from gramsvd._optional import require
from gramsvd._types import Array
from gramsvd.bench import accuracy, speed, targets
from gramsvd.bench.matrices import PATCH
from gramsvd.bench.record import Record
from gramsvd.bench.session import Row
from gramsvd.bench.table import number

STAGES = {"gram": "Gram", "factor": "small factorisation", "multiply": "U", "rest": "rest"}
OURS, THEIRS = "C0", "0.7"


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "bench").Figure((width, height), layout="constrained")


def image_format(path: Path) -> str:
    known = _figure(1, 1).canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in known:
        raise ValueError(f"{path} must end in an image format, such as .png, .svg or .pdf")
    return path.suffix[1:].lower()


def _save(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=image_format(path), dpi=100)


def _speed(rows: list[Row]) -> Any:
    cells = rows[:-1]
    across = min(len(cells), 4)
    down = -(-len(cells) // across)
    figure = _figure(max(3.3 * across, 7), 2.5 * down + 0.9)
    for index, cell in enumerate(cells):
        axes, unit = figure.add_subplot(down, across, index + 1), speed.rival_seconds(cell)
        names, left = [f"ours: {name}" for name in cell["ours"]], np.zeros(len(cell["ours"]))
        for colour, (stage, label) in enumerate(STAGES.items()):
            widths = [times.get(stage, times["total"]) / unit for times in cell["ours"].values()]
            widths = widths - left if stage == "rest" else widths
            axes.barh(names, widths, left=left, color=f"C{colour}", label=None if index else label)
            left += widths
        theirs = [seconds / unit for seconds in cell["peers"].values()]
        axes.barh(list(cell["peers"]), theirs, color=THEIRS)
        for place, ratio in enumerate([*left, *theirs]):
            axes.text(min(ratio, 1.7) + 0.03, place, f"{ratio:.2f}", va="center", fontsize=8)
        axes.set(xlim=(0, 2), title=f"{cell['m']} × {cell['n']}")
        axes.invert_yaxis()
        axes.tick_params(labelsize=8)
    figure.legend(loc="outside lower center", ncols=4)
    figure.suptitle(f"Time over that of the fastest LAPACK, {cells[0]['dtype']}")
    return figure


def _accuracy(rows: list[Row]) -> Any:
    dtypes, figure = sorted({row["dtype"] for row in rows}), _figure(13, 8)
    grid = figure.subplots(2, len(dtypes), squeeze=False, sharex=True)
    for column, dtype in zip(grid.T, dtypes, strict=True):
        cases = [row for row in rows if row["dtype"] == dtype]
        conds = sorted({row["cond_b"] for row in cases})
        edges = np.linspace(0, len(cases), len(conds) + 1)
        for axes, (measure, meaning) in zip(column, accuracy.MEASURES.items(), strict=True):
            for method in reversed(accuracy.METHODS):
                errors = np.array([row[measure][method] for row in cases], float)
                style = {"color": "black"} if method == "auto" else {}
                marker = "x" if "LAPACK" in method else "."
                axes.semilogy(errors, marker, markersize=4, label=method, **style)
            axes.set(title=f"{dtype}: {meaning}", ylabel="units of roundoff", ylim=(0.1, 1e12))
            axes.set_xticks((edges[1:] + edges[:-1]) / 2, [f"κ(B) = {c:.0e}" for c in conds])
            for edge in edges[1:-1]:
                axes.axvline(edge, color=THEIRS, linewidth=0.5)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=8, markerscale=2
    )
    figure.suptitle("The paper's 400 matrices. Within each band, κ(D) rises from 1 to 1e8.")
    return figure


def _targets(rows: list[Row]) -> Any:
    figure, works = _figure(11, 3.8), ["float32, Gaussian", "float32, graded", "float64, graded"]
    for axes, work in zip(figure.subplots(1, 3, sharey=True), works, strict=True):
        cells = [row for row in rows if row["kind"] == "cell" and row["work"] == work]
        for n in sorted({cell["n"] for cell in cells}):
            points = [(cell["m"] // n, targets.speed_up(cell)) for cell in cells if cell["n"] == n]
            axes.semilogx(*zip(*points, strict=True), "o-", label=f"n = {n}")
        aspects = sorted({cell["m"] // cell["n"] for cell in cells})
        axes.set_xticks(aspects, aspects)
        axes.minorticks_off()
        axes.axhline(1, color=THEIRS)
        axes.set(title=work.replace("graded", "κ(B) = 1e3, κ(D) = 1e6"), xlabel="rows per column")
        axes.grid(axis="y", alpha=0.3)
    figure.axes[0].set(ylabel="times faster than the fastest LAPACK", ylim=(0, None))
    figure.axes[0].legend()
    return figure


def _bars(axes: Any, pairs: dict[str, tuple[float, float]], label: str) -> None:
    """Ours and the peer's, side by side."""
    places = np.arange(len(pairs))
    for side, (name, colour) in enumerate([("gramsvd", OURS), ("peer", THEIRS)]):
        values = [pair[side] for pair in pairs.values()]
        bars = axes.barh(places + 0.4 * side - 0.2, values, 0.4, color=colour, label=name)
        axes.bar_label(bars, list(map(number, values)), padding=2, fontsize=8)
    axes.set_yticks(places, list(pairs))
    axes.set(xlabel=label, ylim=(len(pairs) - 0.4, -0.6))
    axes.margins(x=0.15)


def _apps(rows: list[Row]) -> Any:
    figure = _figure(11, 4.5)
    times, errors = figure.subplots(1, 2, sharey=True)
    errors.set_xscale("log")
    for axes, field, label in [
        (times, "seconds", "seconds"),
        (errors, "errors", "error in units of u"),
    ]:
        pairs = {
            f"{row['work']}\npeer: {row['peer']}": (row[field]["gramsvd"], row[field][row["peer"]])
            for row in rows
        }
        _bars(axes, pairs, label)
    times.legend()
    figure.suptitle(f"{rows[0]['m']} × {rows[0]['n']}")
    return figure


def _scaled_ms(row: Row, method: str) -> float:
    """The weak runs and their model differ in their rows a rank, so both are scaled to one."""
    return row[method] * 1e3 * (2**20 * row["ranks"] / row["m"] if "weak" in row["kind"] else 1)


def _mpi(rows: list[Row]) -> Any:
    figure = _figure(10, 4)
    for axes, kind in zip(figure.subplots(1, 2), ("strong", "weak"), strict=True):
        for name, label, colour in [("gramsvd", "gramsvd", OURS), ("tsqr", "TSQR", "C1")]:
            for source, line in [("", "o-"), (" model", ":")]:
                chosen = [row for row in rows if row["kind"] == kind + source]
                points = [(row["ranks"], _scaled_ms(row, name)) for row in chosen]
                axes.loglog(*zip(*points, strict=True), line, color=colour, label=label + source)
        ranks = sorted({row["ranks"] for row in rows if "ranks" in row})
        axes.set_xticks(ranks, ranks)
        axes.tick_params(axis="x", which="minor", bottom=False)
        axes.set(title=f"{kind.capitalize()} scaling", xlabel="ranks", ylabel="ms")
    figure.axes[1].set_ylabel("ms for 2²⁰ rows a rank")
    figure.axes[0].legend()
    return figure


def _large(rows: list[Row]) -> Any:
    figure = _figure(10, 3)
    times, memory = figure.subplots(1, 2)
    dask = [row for row in rows if row["kind"] == "dask"]
    _bars(
        times, {f"{row['chunks']} chunks": (row["gramsvd"], row["dask"]) for row in dask}, "seconds"
    )
    times.set_title("Beside dask.array.linalg.svd")
    times.legend()
    used = [row for row in rows if row["kind"] == "memory"]
    memory.bar([str(row["m"]) for row in used], [row["bytes"] / 1e6 for row in used], color=OURS)
    memory.set(title="Memory beyond A and U, n = 128", xlabel="rows", ylabel="MB")
    return figure


_FIGURES: dict[str, Callable[[list[Row]], Any]] = {
    "speed": _speed,
    "accuracy": _accuracy,
    "targets": _targets,
    "apps": _apps,
    "mpi": _mpi,
    "large": _large,
}


def draw(record: Record, path: Path) -> None:
    _save(_FIGURES[record["suite"]](record["rows"]), path)


def draw_demo(image: Array, s: Array, vh: Array, path: Path) -> None:
    figure = _figure(13, 4)
    left, middle, right = figure.subfigures(1, 3, width_ratios=[1.3, 1.1, 1])
    left.subplots().imshow(image, cmap="gray").axes.set_axis_off()
    left.suptitle("Photograph by danielbuechele, CC BY 2.0")
    spectrum = middle.subplots()
    spectrum.semilogy(np.arange(1, len(s) + 1), s, ".-")
    spectrum.set(xlabel="index", ylabel="singular value")
    middle.suptitle("The spectrum of its 8 × 8 patches")
    for axes, pattern in zip(right.subplots(4, 4).flat, vh, strict=False):
        axes.imshow(pattern.reshape(PATCH, PATCH), cmap="gray", vmin=-0.3, vmax=0.3)
        axes.set_axis_off()
    right.suptitle("The 16 leading patterns")
    _save(figure, path)
