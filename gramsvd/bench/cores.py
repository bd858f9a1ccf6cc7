"""Real runs on 1, 2, 4, ... threads, with the peers under the same limit."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from gramsvd._core import runtime
from gramsvd._types import Array
from gramsvd.bench import contests, datasets, figures, pca, peers
from gramsvd.bench.figures import Work
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import thread_limit


def thread_counts(most: int) -> list[int]:
    """The powers of two below `most`, and `most` itself."""
    return [*(1 << power for power in range((most - 1).bit_length())), most]


def _pca(session: Session, make: Callable[[], Array]) -> Row:
    x, k = make(), pca.components(session)
    rivals = {pca.DEFAULT: partial(pca.theirs(k).fit, x)}
    return pca.fit(session, x, partial(pca.ours(k).fit, x), rivals, {})


def _on_each_count(
    session: Session,
    contest: Callable[[Session, Callable[[], Array]], Row],
    name: str,
    make: Callable[[], Array],
) -> list[Row]:
    rows, same_matrix = [], cache(make)
    for threads in thread_counts(runtime.default_threads()):
        with thread_limit(session, threads):
            row = figures.row_of(Work(name, partial(contest, session, same_matrix)))
        rows.append({**row, "threads": threads})
    return rows


def run(session: Session) -> list[Row]:
    peers.available(session, "float64")  # a limit reaches only the libraries that are loaded
    tall = [session.sized(Spec(65536, 32)), session.sized(Spec(1048576, 64))]
    wide = datasets.fitted(
        session, [datasets.LOG_COUNTS.sized(15000, 1000), datasets.BURGERS.double]
    )
    works: list[tuple[Any, str, Any]] = [
        (contests.svd, f"svd, {data.name}", data.make) for data in wide
    ]
    works += [(partial(contests.svd, sample=True), f"svd, {x.name}", x.make) for x in tall]
    if session.has("sklearn", "PCA"):
        works.append((_pca, f"PCA.fit, {wide[0].name}", wide[0].make))
    plan = {work[1]: partial(_on_each_count, session, *work) for work in works}
    return [row for rows in session.measure(plan).values() for row in rows]


def by_work(rows: list[Row]) -> dict[str, list[Row]]:
    return {row["work"]: [x for x in rows if x["work"] == row["work"]] for row in rows}


HEADER = ["work", "threads", "our ms", "gain", "rival", "its ms", "gain", "faster"]


def lines(rows: list[Row]) -> list[list[str]]:
    found = []
    for name, runs in by_work(rows).items():
        ours, theirs = figures.seconds(runs[0])
        for row in runs:
            our_ms, peer, their_ms = figures.times(row)
            our_gain = number(ours / figures.seconds(row)[0])
            their_gain = number(theirs / figures.seconds(row)[1])
            start = [name if row is runs[0] else "", str(row["threads"])]
            ratio = figures.value(row)[0]
            found.append([*start, our_ms, our_gain, peer, their_ms, their_gain, ratio])
    return found


def report(rows: list[Row]) -> str:
    return render("Gains over one thread, and our lead over the fastest rival", HEADER, lines(rows))
