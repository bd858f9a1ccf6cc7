"""A figure for each suite's results, and one for the demo."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gramsvd import testing
from gramsvd._atomic import replacing
from gramsvd._optional import require
from gramsvd._types import Array
from gramsvd.bench import accuracy, figures, mpi, peers, reports, speed, targets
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
    measured = {row["work"] for row in rows if row["kind"] == "cell"} & targets.KINDS.keys()
    works = list(targets.EVERY_CELL_TARGETS)
    works = works if measured >= set(works) else sorted(measured)
    if not works:
        return _ratios(rows)
    figure = _figure(3.7 * len(works), 3.8)
    grid = figure.subplots(1, len(works), sharey=True, squeeze=False)
    for axes, work in zip(grid[0], works, strict=True):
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


def _ratios(rows: list[Row]) -> Any:
    """Each speed-up as a bar from 1, with the range of its runs."""
    rows = [row for row in rows if "measured" in row and "unit" not in row and not row["at_most"]]
    figure = _figure(10, 0.3 * len(rows) + 1)
    axes = figure.subplots()
    for place, row in enumerate(rows):
        ratio, runs = row["measured"], row.get("runs", [row["measured"]])
        axes.barh(place, ratio - 1, 0.7, left=1, color=OURS if ratio >= 1 else "C3")
        axes.plot([min(runs), max(runs)], [place, place], color="black", linewidth=1)
        end = max(*runs, 1), place
        axes.annotate(number(ratio, "×"), end, (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(rows)), [row["work"] for row in rows])
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.12)
    axes.set(xlabel="times faster than the fastest rival", ylim=(len(rows) - 0.4, -0.6))
    return figure


def _map(rows: list[Row]) -> Any:
    columns, aspects, grids = reports.grids(rows)
    figure = _figure(5 * len(grids), 3.8)
    panels = figure.subplots(1, len(grids), squeeze=False)[0]
    for axes, (dtype, grid) in zip(panels, grids.items(), strict=True):
        ratios = np.array(grid, float)
        axes.imshow(np.log2(ratios), cmap="RdBu", vmin=-3.5, vmax=3.5, aspect="auto")
        for (i, j), ratio in np.ndenumerate(ratios):
            if not np.isnan(ratio):
                colour = "white" if abs(np.log2(ratio)) > 2 else "black"
                label = f"{ratio:.{1 if ratio >= 1 else 2}f}×"
                axes.text(j, i, label, ha="center", va="center", color=colour)
        axes.set_xticks(range(len(aspects)), aspects)
        axes.set_yticks(range(len(columns)), columns)
        axes.set(title=dtype, xlabel="rows per column", ylabel="columns")
    figure.suptitle("Times faster than LAPACK; red is slower")
    return figure


def _solvers(rows: list[Row]) -> Any:
    """A line for each matrix, and a mark on it for each solver."""
    fits, names = reports.solvers(rows)
    if not fits:
        return _ratios(rows)
    figure = _figure(12, 0.42 * len(fits) + 1.8)
    times, errors = figure.subplots(1, 2, sharey=True)
    for index, (name, marker) in enumerate(zip(names, "os^v<>xDP*", strict=False)):
        places, found = zip(*(x for x in enumerate(fits) if name in x[1]["seconds"]), strict=True)
        heights = np.add(places, 0.07 * (index - len(names) / 2 + 0.5))
        style = {"color": f"C{index}", "markersize": 5}
        if name == figures.OURS:
            style = {"color": "black", "markersize": 8, "zorder": 3}
        label = f"{name}'s default" if name == peers.SCIKIT_LEARN else name
        times.semilogx(
            [row["seconds"][name] for row in found], heights, marker, label=label, **style
        )
        units = np.array([row["errors"][name] for row in found], float)
        relative = units * [testing.roundoff(row["dtype"]) for row in found]
        errors.semilogx(relative, heights, marker, **style)
    for axes in (times, errors):
        axes.grid(axis="x", alpha=0.3)
        for place in range(0, len(fits), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="0.94", zorder=0)
    times.set_yticks(range(len(fits)), [row["work"] for row in fits])
    times.set(xlabel="seconds", ylim=(len(fits) - 0.5, -0.5))
    errors.set(xlabel="worst relative error")
    figure.legend(loc="outside lower center", ncols=5)
    figure.suptitle("Each solver's time and error: further left is better")
    return figure


def _cores(rows: list[Row]) -> Any:
    works = reports.by_work(rows)
    across = min(len(works), 3)
    down = -(-len(works) // across)
    figure = _figure(4.3 * across, 3.2 * down)
    for index, (name, runs) in enumerate(works.items()):
        axes, counts = figure.add_subplot(down, across, index + 1), [x["threads"] for x in runs]
        for colour, contender in enumerate(runs[0]["seconds"]):
            times = [1e3 * row["seconds"].get(contender, np.nan) for row in runs]
            axes.loglog(counts, times, "o-", color=f"C{colour}", label=contender)
        perfect = [1e3 * runs[0]["seconds"][figures.OURS] / count for count in counts]
        axes.loglog(counts, perfect, ":", color=OURS, label="perfect scaling")
        axes.set_xticks(counts, counts)
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.set(xlabel="threads", ylabel="ms")
        axes.set_title(name, fontsize=9)
        axes.legend(fontsize=8)
    return figure


def _large(rows: list[Row]) -> Any:
    figure = _figure(10, 3)
    times, memory = figure.subplots(1, 2)
    for row in rows:
        if row["kind"] == "dask":
            names = [f"{name}, {row['chunks']} chunks" for name in ("gramsvd", "dask")]
            times.barh(names, [row["gramsvd"], row["dask"]], color=[OURS, THEIRS])
        elif row["kind"] == "memory":
            memory.bar(str(row["m"]), row["bytes"] / 1e6, color=OURS)
    times.set(title="Beside dask.array.linalg.svd", xlabel="seconds")
    memory.set(title="Memory beyond A and U, n = 128", xlabel="rows", ylabel="MB")
    return figure


_FIGURES: dict[str, Callable[[list[Row]], Any]] = {
    "speed": _speed,
    "map": _map,
    **dict.fromkeys(["pca", "leading", "apps"], _solvers),
    "cores": _cores,
    "accuracy": _accuracy,
    "targets": _targets,
    "mpi": lambda rows: mpi.draw(_figure(11, 4), rows),
    "large": _large,
}


def draw(record: Record, path: Path) -> None:
    _save(_FIGURES.get(record["suite"], _ratios)(record["rows"]), path)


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
