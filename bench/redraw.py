"""Redraws the manual's figures and tables from the recorded results in this folder.

A page asks for one of the VIEWS below with `<!-- bench: VIEW -->` and `<!-- /bench -->` on lines of
their own.
"""

import re
import shlex
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from gramsvd import testing
from gramsvd.bench import accuracy, figures, large, mpi, plots, record, reports
from gramsvd.bench.command import SUITES
from gramsvd.bench.record import Record
from gramsvd.bench.runner import GAUSSIAN_ROWS
from gramsvd.bench.session import Row

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
VIEW = re.compile(r"(<!-- bench: ([\w -]+) -->\n).*?(<!-- /bench -->)", re.DOTALL)

# Each headline figure: its suite, a pattern for its row, what it is, and what it is compared with.
LAPACK, QUICK = "`gesdd`, MKL", "`covariance_eigh`"
HEADLINES = [
    ("targets", ".*32, Gaussian, tall cells$", "`svd`, very tall float32", f"`gejsv`, {LAPACK}"),
    ("targets", ".*64, Gaussian, tall cells$", "`svd`, very tall float64", f"`gejsv`, {LAPACK}"),
    ("real", "real data: geo", "`svd` of real and realistic matrices", LAPACK),
    ("correlated", "svd, 100 .*: geo", "`svd`, correlated float64, 100 rows a column", LAPACK),
    ("correlated", "svd, 8 .*: geo", "`svd`, correlated float64, 8 rows a column", LAPACK),
    ("correlated", "qr: geo", "`qr`, correlated float64", "`geqrf`, MKL"),
    ("covariance", "small whole.*: geo", "`PCA(50).fit`, small whole numbers", QUICK),
    ("covariance", "other float64: geo", "`PCA(50).fit`, other float64", QUICK),
    ("covariance", "other float32: geo", "`PCA(50).fit`, other float32", QUICK),
    (
        "leading",
        "beside arpack: geo",
        "`fit_transform` of large sparse text and counts",
        "`arpack`",
    ),
]
# The manual shows the rows of these suites that match. `gramsvd bench --load` shows them all.
TIMED_ROWS = "^(?!: memory)"
SHOWN_ROWS = {
    "real": "real data",
    "sparse": "PCA.fit|weights|center",
    "regression": TIMED_ROWS,
    "small": "stack|100 x 3$",
    "latency": "transform.*float32",
    "blocks": "",
}
WORKS_HEADER = ["Work", "gramsvd, ms", "Rival", "Times faster"]
MODELLED_CORES = ("8", "16", "64")


def _load(suite: str) -> Record | None:
    path = HERE / f"{suite}.json"
    return record.load(path, [suite]) if path.exists() else None


def _paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False) + "\n"


def _markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    cells = [header, ["---"] * len(header), *lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _name(row: Row) -> str:
    return row["work"].replace(" x ", "×")


def _two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def _times(ratio: float) -> str:
    return _two_digits(ratio) + "×"


def _figure(row: Row) -> str:
    return _two_digits(row["measured"]) + row.get("unit", "×")


def _with_range(row: Row) -> str:
    low, high = (_two_digits(end(row.get("runs", [row["measured"]]))) for end in (min, max))
    return _figure(row) + f" ({low} to {high})" * (low != high)


def _source(results: Record) -> str:
    words = ["gramsvd", "bench", results["suite"], *["--quick"] * results["quick"]]
    words += [word for text in results.get("only") or [] for word in ("--only", text)]
    runs = results.get("runs", 0)
    methods = {None: "", 0: ", as the best of its turns", 1: ", in one run"}
    method = methods.get(runs, f", as the median of {runs} runs")
    return _paragraph(f"Measured by `{shlex.join(words)}` on {results['date']}{method}.")


def _is_randomized(row: Row) -> bool:
    """Whether that is the solver which scikit-learn picks for this matrix."""
    m, n = map(int, re.findall(r"(\d+) x (\d+)", row["work"])[0])
    return row["group"] == "PCA.fit" and not (n <= 1000 and m >= 10 * n)


def _headline() -> str:
    lines = [
        [work, rivals, _with_range(row)]
        for suite, pattern, work, rivals in HEADLINES
        for row in (_load(suite) or {"rows": []})["rows"]
        if row["kind"] == "target" and re.match(pattern, row["work"])
    ]
    fits = [row for row in (_load("pca") or {"rows": []})["rows"] if row["kind"] == "work"]
    if runs := [row["runs"] for row in fits if _is_randomized(row)]:
        mean = figures.figure("", figures.across(geometric_mean, runs), None)
        lines.append(
            ["`PCA(50).fit`, wider or shorter matrices", "`randomized`", _with_range(mean)]
        )
    return _markdown(["Work", "Against the fastest of", "Times faster (range of runs)"], lines)


def _answer() -> str:
    """Where we win and lose, in words."""
    sentences, losses = [], []
    cells = (_load("map") or {"rows": []})["rows"]
    for dtype in sorted({cell["dtype"] for cell in cells}):
        found = [(x["m"] // x["n"], x["measured"]) for x in cells if x["dtype"] == dtype]
        lost = max((aspect for aspect, ratio in found if ratio < 1), default=0)
        won = min((aspect for aspect, _ in found if aspect > lost), default=None)
        text = f"gramsvd wins at every width from {won} rows per column" if won else ""
        loss = f"LAPACK wins at some with {lost} or fewer" if lost else ""
        sentences.append(f"On Gaussian {dtype}, {', and '.join(filter(None, [text, loss]))}.")
    if real := _load("real"):
        timed = [row for row in real["rows"] if row.get("group")]
        losses = [f"- {_name(row)}: {_figure(row)}\n" for row in timed if row["measured"] < 1]
        ending = "these:" if losses else "none."
        sentences.append(f"Of the real matrices, LAPACK is faster on {ending}")
    return "\n".join(filter(None, [_paragraph(" ".join(sentences)), "".join(losses)]))


def _machine() -> str:
    lines: dict[str, list[str]] = {}
    for results in filter(None, map(_load, SUITES)):
        text = "{cpu}, {threads} threads, {kernels} kernels, NumPy {NumPy}, SciPy {SciPy}"
        lines.setdefault(text.format(**results["machine"]), []).append(f"`{results['suite']}`")
    return _markdown(["Suites", "Machine"], ([", ".join(x), text] for text, x in lines.items()))


def _works(pattern: str, results: Record) -> str:
    """The rows whose group and name, joined by a colon, hold the pattern."""
    rows = [
        row
        for row in results["rows"]
        if row["kind"] == "work" and re.search(pattern, f"{row['group']}: {row['work']}")
    ]
    lines = ([_name(row), *figures.times(row)[:2], _figure(row)] for row in rows)
    return _markdown(WORKS_HEADER, lines)


def _large(results: Record) -> str:
    ((_, header, lines),) = large.tables(results["rows"])
    rounded = partial(re.sub, r"([\d.]+)x$", lambda found: _times(float(found[1])))
    cells = ([rounded(cell).replace(" x ", "×") for cell in line] for line in lines)
    return _markdown([title.capitalize() for title in header], cells)


def _solvers(results: Record, in_units: bool = False) -> str:
    """A line for each work, with each solver's time and relative error."""

    def cell(row: Row, name: str) -> str:
        if name not in row["errors"]:
            return ""
        error = row["errors"][name] * (testing.roundoff(row["dtype"]) if in_units else 1)
        return f"{_two_digits(row['seconds'][name])} s, {error:.0e}"

    rows, names = reports.solvers(results["rows"])
    lines = ([_name(row), *(cell(row, name) for name in names)] for row in rows)
    return _markdown(["Time and error", *names], lines)


def _with_solvers(results: Record) -> str:
    return f"{_works(TIMED_ROWS, results)}\n{_solvers(results)}"


def _prepared(results: Record) -> str:
    """A line for PCA.fit of each kind of data, then the summaries, and then the single rows."""
    kinds: dict[str, dict[str, list[str]]] = {}
    summaries, singles = [], []
    for row in results["rows"]:
        ratio = _figure(row)
        if GAUSSIAN_ROWS in row:
            cells = [figures.times(row)[0], _times(reports.over_gaussian(row)), ratio]
            kinds.setdefault(row["work"].split(", ")[1], {})[row["dtype"]] = cells
        elif row["kind"] == "target" and re.match(r"PCA.fit,|.*geometric", row["work"]):
            summaries.append([row["work"], ratio])
        elif row["kind"] == "work" and not row["group"]:
            singles.append([_name(row), *figures.times(row)[:2], ratio])
    dtypes = list(dict.fromkeys(dtype for found in kinds.values() for dtype in found))
    titles = ["ms", "time over Gaussian", "speed beside scikit-learn"]
    header = ["`PCA.fit` of", *(f"{dtype}, {title}" for dtype in dtypes for title in titles)]
    fits = [
        [kind, *(cell for dtype in dtypes for cell in found.get(dtype, [""] * len(titles)))]
        for kind, found in kinds.items()
    ]
    tables = [
        (header, fits),
        (["Speed beside scikit-learn, unless a time is named", "Ratio"], summaries),
        (WORKS_HEADER, singles),
    ]
    return "\n".join(_markdown(*table) for table in tables if table[1])


def _accuracy(results: Record) -> str:
    tables = [
        f"{title.replace('||', '‖')}:\n\n{_markdown(header, lines)}".replace("*", "†")
        for title, header, lines in accuracy.tables(results["rows"])
    ]
    return "\n".join([*tables, "† It broke down on some of these.\n"])


def _mpi(results: Record) -> str:
    """Each shape on one machine, on the hosts of `record.sh hosts`, and on the modelled cluster."""
    most, paths = mpi.MODELLED_RANKS[-1], {"Over TCP": "hosts", "With 5 ms of delay": "delayed"}
    columns = {"One machine": [row for row in results["rows"] if row["kind"] == "case"]}
    checks = []
    for title, name in paths.items():
        if (path := HERE / f"mpi-{name}.json").exists():
            columns[title] = [x for x in record.load(path, ["mpi"])["rows"] if x["kind"] == "case"]
            checks += [x[f"{y} facts"]["model"] / x[y] for x in columns[title] for y in mpi.METHODS]
    columns[f"{most} ranks, modelled"] = [x for x in results["rows"] if x.get("ranks") == most]

    def shape(row: Row) -> str:
        return f"{row['m'] // row['ranks']}×{row['n']}"

    def cell(rows: list[Row], name: str) -> str:
        return _spread([row["tsqr"] / row["gramsvd"] for row in rows if shape(row) == name])

    shapes = dict.fromkeys(map(shape, columns["One machine"]))
    lines = ([name, *(cell(rows, name) for rows in columns.values())] for name in shapes)
    check = f"\nOn the two hosts, the model gives {_spread(checks)} the time.\n" if checks else ""
    return _markdown(["A rank's rows", *columns], lines) + check


def _spread(ratios: list[float]) -> str:
    return _with_range({"measured": geometric_mean(ratios), "runs": ratios})


def _scaling() -> str:
    if not (results := _load("scaling")):
        return "`make scaling` models this.\n"
    groups: dict[str, list[Row]] = {}
    for row in results["rows"]:
        groups.setdefault(row["group"], []).append(row)
    lines = [
        [
            name + (f", geometric mean of {len(rows)}" if rows[1:] else ""),
            *(_times(geometric_mean(_gain(row, x) for row in rows)) for x in MODELLED_CORES),
        ]
        for name, rows in groups.items()
    ]
    table = _markdown(["Work, modelled", *(f"{x} cores" for x in MODELLED_CORES)], lines)
    return f"{table}\nModelled by `make scaling` on {results['date']}.\n"


def _gain(row: Row, count: str) -> float:
    return row["times"]["1"]["seconds"] / row["times"][count]["seconds"]


def _image(caption: str, results: Record) -> str:
    return f"![{caption}](figures/{results['suite']}.png)\n"


def _section(suite: str, show: Callable[[Record], str]) -> str:
    if results := _load(suite):
        return f"{show(results)}\n{_source(results)}"
    return f"`gramsvd bench {suite}` measures this on your machine.\n"


def _pictured(suite: str, caption: str) -> Callable[[], str]:
    return partial(_section, suite, partial(_image, caption))


VIEWS: dict[str, Callable[[], str]] = {
    "headline": _headline,
    "answer": _answer,
    "machine": _machine,
    "map": _pictured("map", "Speed-up over LAPACK by width and height"),
    "speed": _pictured("speed", "Each method's time by stage, beside its peers"),
    "pca plot": _pictured("pca", "Time and error of each solver"),
    **{x: partial(_section, x, partial(_works, rows)) for x, rows in SHOWN_ROWS.items()},
    "leading": partial(_section, "leading", partial(_solvers, in_units=True)),
    "large": partial(_section, "large", _large),
    "prepared": partial(_section, "prepared", _prepared),
    "modes": partial(_section, "modes", _with_solvers),
    "snapshots": partial(_section, "snapshots", _with_solvers),
    "accuracy": partial(_section, "accuracy", _accuracy),
    "mpi": partial(_section, "mpi", _mpi),
    "scaling": _scaling,
}


def with_tables(page: str) -> str:
    """The page, with every generated block fresh."""
    return VIEW.sub(lambda x: f"{x[1]}\n{VIEWS[x[2]]()}\n{x[3]}", page)


if __name__ == "__main__":
    pages = {x: with_tables(x.read_text()) for x in [HERE.parent / "README.md", *DOCS.glob("*.md")]}
    for suite in SUITES:
        image = f"figures/{suite}.png"
        if (results := _load(suite)) and any(image in page for page in pages.values()):
            plots.draw(results, DOCS / image)
    for path, page in pages.items():
        path.write_text(page)
