"""Data that strains memory: Dask, a large file, and what a call needs beyond A and U."""

import math
import shutil
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from gramsvd import svd, testing
from gramsvd.bench.checks import verify
from gramsvd.bench.matrices import Spec
from gramsvd.bench.memory import in_new_process, peak, status
from gramsvd.bench.session import Row, Session, Unavailable
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import race


def _working_memory(m: int) -> list[Row]:
    a, out = Spec(m, 128).make(), np.ones((m, 128), np.float32)
    used, _ = peak(partial(svd, a, out=out, threads=2))
    return [{"kind": "memory", "m": m, "n": 128, "bytes": used}]


def _factor_file(folder: str, m: int) -> Row:
    block = Spec(2**14, 64).make()
    with open(Path(folder, "a"), "wb") as file:
        for _ in range(m // len(block)):
            file.write(block.data)
    a = np.memmap(Path(folder, "a"), np.float32, "r", shape=(m, 64))
    out = np.memmap(Path(folder, "u"), np.float32, "w+", shape=a.shape)
    heap, done = [status("RssAnon")], threading.Event()

    def watch() -> None:
        while not done.wait(0.005):
            heap.append(status("RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    start = perf_counter()
    u, s, vh = result = svd(a, out=out)
    out.flush()
    seconds = perf_counter() - start
    done.set()
    # The file repeats one block, so its last block of U, scaled up, is that block's own U.
    root = np.float32(math.sqrt(m // len(block)))
    errors = testing.svd_errors(block, u[-len(block) :] * root, s / root, vh, s / root)
    if not np.less_equal(errors, testing.contract(a.dtype, 64, result.info.cond)).all():
        raise ArithmeticError(f"the file's SVD is wrong: {errors}")
    return {
        "kind": "file",
        "m": m,
        "n": 64,
        "bytes": a.nbytes,
        "seconds": seconds,
        "heap": max(heap),
    }


def _file(session: Session) -> list[Row]:
    m = 2**18 if session.quick else 2**25
    with tempfile.TemporaryDirectory(dir=session.options.scratch) as folder:
        if shutil.disk_usage(folder).free < 2.2 * m * 256:
            raise Unavailable("there is too little disk space for the large file; see --scratch")
        return [in_new_process(_factor_file, folder, m)]


def _dask(session: Session) -> list[Row]:
    da, a = import_module("dask.array"), Spec(2**16 if session.quick else 2**20, 64).make()

    def computed(function: Callable[[Any], Any], lazy: Any) -> Any:
        """Each side leaves its U in chunks."""
        return import_module("dask").persist(*function(lazy))

    rows = []
    for chunks in (8, 64):
        lazy = da.from_array(a, (len(a) // chunks, -1), name=False)
        verify(a, svd(lazy))
        calls = {
            "gramsvd": partial(computed, svd, lazy),
            "dask": partial(computed, da.linalg.svd, lazy),
        }
        seconds = {name: time.seconds for name, time in race(session, calls, a.nbytes).items()}
        rows.append({"kind": "dask", "m": len(a), "n": 64, "chunks": chunks, **seconds})
    return rows


def run(session: Session) -> list[Row]:
    plan: dict[str, Callable[[], list[Row]]] = {}
    if session.has("dask", "Dask"):
        plan["dask"] = partial(_dask, session)
    for m in (2**12, 2**15) if session.quick else (2**15, 2**18, 2**21):
        plan[f"memory, {m} x 128"] = partial(in_new_process, _working_memory, m)
    plan["file"] = partial(_file, session)
    return [row for rows in session.measure(plan).values() for row in rows]


def _describe(row: Row) -> list[str]:
    if row["kind"] == "dask":
        times = f"{number(row['gramsvd'] * 1e3)} ms against {number(row['dask'] * 1e3)}"
        ratio = number(row["dask"] / row["gramsvd"], "x")
        return [f"dask.array.linalg.svd, {row['chunks']} chunks", f"{times}: {ratio}"]
    if row["kind"] == "memory":
        return ["memory beyond A and U, 2 threads", number(row["bytes"] / 1e6, " MB")]
    heap = f"{number(row['seconds'])} s, {number(row['heap'] / 1e6)} MB of heap in all"
    return [f"{number(row['bytes'] / 1e9)} GB file to a file", heap]


HEADER = ["work", "measured", "float32"]


def lines(rows: list[Row]) -> list[list[str]]:
    return [[*_describe(row), f"{row['m']} x {row['n']}"] for row in rows]


def report(rows: list[Row]) -> str:
    return render("Large data", HEADER, lines(rows))
