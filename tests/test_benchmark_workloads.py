"""The benchmark's table of workloads, its runner and its baseline. No test here judges a time."""

import json
import runpy
import shutil
import sys
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pytest
from checks import ROOT

from gramsvd._command import main
from gramsvd.bench import calls, checks, contests, datasets, runner, timing, worker, workloads
from gramsvd.bench.matrices import Spec
from gramsvd.bench.prepared import KINDS
from gramsvd.bench.runner import GAUSSIAN_ROWS, Contest, Group, Workload
from gramsvd.bench.session import Session

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, or runs a shell script")


@pytest.fixture(autouse=True)
def in_a_hurry(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(timing, "wait_for_quiet", lambda: None)


def bench(*arguments):
    assert main(["bench", *arguments, "--quick", "--json", "out.json"]) == 0
    return json.loads(Path("out.json").read_text())


def session(quick=True):
    return Session(Namespace(quick=quick, runs=1, only=None, suite="test"))


def altered_python(code):
    """An interpreter that runs `code` on its gramsvd first, and so stands for another build."""
    Path("sitecustomize.py").write_text(f"import gramsvd\n{code}")
    script = Path("python").resolve()
    script.write_text(f'#!/bin/sh\nPYTHONPATH="{Path.cwd()}" exec "{sys.executable}" "$@"\n')
    script.chmod(0o755)
    return str(script)


@pytest.mark.slow
@on_linux
def test_prepared_measures_every_kind_and_sums_up_the_fits():
    rows = bench("prepared")["rows"]
    summaries = {row["work"]: row for row in rows if row["kind"] == "target"}
    for dtype in ("float64", "float32"):
        for call in ("PCA.fit_transform", "TruncatedSVD.fit_transform", "svd(k=5)", "PCA.fit"):
            members = [row for row in rows if row.get("group") == f"{call}, {dtype}"]
            assert [row["work"].split(", ")[1] for row in members] == list(KINDS)
        slowdowns = [1 / row[GAUSSIAN_ROWS][0] for row in members]
        title = f"PCA.fit, {dtype}, time over that on Gaussian rows"
        mean, worst = (summaries[f"{title}: {x} of 17"] for x in ("geometric mean", "worst"))
        assert mean["measured"] == pytest.approx(geometric_mean(slowdowns), rel=1e-3)
        assert worst["measured"] == pytest.approx(max(slowdowns), rel=1e-3)
    limits = [(row["limit"], row["at_most"]) for row in rows if row["limit"]]
    assert limits == [(1.2, False), (0.8, False), *[(1.35, True), (1.9, True)] * 2]
    time, memory = (row for row in rows if "scale=True" in row["work"])
    assert (time["dtype"], time["peer"], memory["unit"]) == ("int8", "scikit-learn", " MB")


def test_a_full_run_of_prepared_has_the_digits_and_the_wide_genotypes():
    full = session(quick=False)
    assert [row.name for row in runner.sized(full, workloads.prepared(full))[-3:-1]] == [
        "PCA(50).fit, MNIST / 255, float64, 5000 x 784",
        "PCA(10, scale=True).fit, genotypes, int8, 2000 x 100000",
    ]


def test_latency_has_a_target_for_each_small_call():
    rows = bench("latency")["rows"]
    assert [(row["peer"], row["limit"]) for row in rows] == [
        *[("scikit-learn", 0.8)] * 6,
        ("SciPy", 1),
    ]


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize(
    ("suite", "only"),
    [
        ("speed", ["512 x 16"]),
        ("real", ["qr", "memory, Gaussian"]),
        ("map", ["float32, 32 x"]),
        ("small", ["stack of 2,"]),
        ("latency", ["of 40"]),
        ("pca", ["partial_fit"]),
        ("prepared", ["clipped, float32"]),
        ("sparse", ["x 75", "weights", "LinearRegression"]),
        ("correlated", ["lstsq"]),
        ("covariance", ["genotypes"]),
        ("modes", ["mass matrix", "eof"]),
        ("regression", ["HC1", "alphas", "TruncatedSVD"]),
        ("cores", ["x 32"]),
        ("targets", ["Fortran", "float32, graded, 512"]),
        ("apps", ["lstsq, float32"]),
        ("large", ["8 chunks", "4096", "file"]),
    ],
)
def test_each_timed_suite_shows_the_baseline_for_each_row(suite, only, capsys):
    choices = [word for text in only for word in ("--only", text)]
    rows = bench(suite, *choices, "--baseline", sys.executable)["rows"]
    measured = [row for row in rows if "m" in row]
    assert len(measured) >= len(only)
    assert all(len(row["baseline"]) == 1 and row["baseline"][0] > 0 for row in measured)
    table = capsys.readouterr().out.partition("The baseline's time")[2]
    assert table.count(" x ") == len(measured)


@on_linux
def test_a_row_says_that_the_baseline_lacks_its_call(capsys):
    record = bench(
        "real", "--only", "qr", "--only", "lstsq", "--baseline", altered_python("del gramsvd.qr")
    )
    assert [len(row["baseline"]) for row in record["rows"]] == [0, 1]
    assert any("no attribute 'qr'" in note for note in record["notes"])
    (line,) = (x for x in capsys.readouterr().out.splitlines() if "lacks this call" in x)
    assert line.startswith("qr, ")


@on_linux
def test_the_baseline_makes_its_own_calls_under_each_limit_of_threads():
    code = """
import os
def noting(a, svd=gramsvd.svd):
    print(a.shape, os.environ["GRAMSVD_NUM_THREADS"], file=open("calls", "a"), flush=True)
    print("This must not disturb the replies.")
    return svd(a)
gramsvd.svd = noting
"""
    bench("cores", "--threads", "2", "--only", "x 32", "--baseline", altered_python(code))
    assert set(Path("calls").read_text().splitlines()) == {"(4000, 32) 1", "(4000, 32) 2"}


@on_linux
def test_a_baseline_that_needs_more_memory_has_a_ratio_above_one():
    code = """
import numpy
def wasteful(a, svd=gramsvd.svd, **options):
    numpy.ones(2**24).sum()
    return svd(a, **options)
gramsvd.svd = wasteful
"""
    (row,) = bench("real", "--only", "memory, cond", "--baseline", altered_python(code))["rows"]
    assert row["baseline"][0] * row["bytes"] == pytest.approx(2**27, rel=0.2)


@pytest.mark.parametrize("suite", ["mpi", "accuracy"])
def test_a_suite_that_takes_no_baseline_says_so(suite, capsys):
    assert main(["bench", suite, "--baseline", sys.executable]) == 1
    assert "--baseline does not apply" in capsys.readouterr().err


def test_a_worker_passes_on_an_error_and_carries_on():
    with worker.started(sys.executable) as run:
        with pytest.raises(ZeroDivisionError):
            run(divmod, 1, 0)
        assert run(divmod, 7, 2) == (3, 1)
        with pytest.raises(ChildProcessError, match="stopped"):
            run(sys.exit)


def test_a_new_workload_is_shrunk_checked_and_summed_up():
    rivals = {"NumPy": calls.function("numpy.linalg.qr"), "absent": calls.function("absent.qr")}
    contest, group = Contest(calls.QR, rivals, checks.verify_qr), Group("qr", (2, 1))
    table = [Workload("qr, {}", Spec(800, n), contest, group=group) for n in (3, 400)]
    rows = runner.run(lambda _: table, quick := session())
    assert [row["work"] for row in rows] == [
        "qr, Gaussian, float32, 100 x 3",
        "qr, Gaussian, float32, 100 x 50",
        "qr: geometric mean of 2",
        "qr: worst of 2",
    ]
    assert "absent is not installed; skipped its qr" in quick.notes
    wrong = replace(contest, call=lambda a: partial(np.linalg.qr, 1.001 * a))
    with pytest.raises(ArithmeticError, match="qr is wrong"):
        runner.measure(quick, Workload("", Spec(100, 3), wrong))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("contest", "part"),
    [
        (contests.pca_fit(3), lambda model: model.singular_values_),
        (contests.scaled_pca_fit(3), lambda model: model.singular_values_),
        (contests.truncated_svd(3), lambda model: model.components_[:, 0]),
        (contests.pca_fit_transform(3), lambda result: result[1]),
        (contests.truncated_svd(3, with_scores=True), lambda result: result[1]),
        (contests.pca_transform(3, rows=1), lambda result: result[1]),
        (contests.leading_svd(3), lambda result: result.U[0]),
        (contests.leading_svd(3), lambda result: result.S),
    ],
)
def test_a_check_accepts_our_result_and_refuses_a_spoilt_one(contest, part, dtype):
    x = datasets.Data("", 100, 12, KINDS["correlated"], dtype).make()
    result = contest.call(x)()
    contest.check(x, result)
    part(result)[...] *= 1.01
    with pytest.raises(ArithmeticError, match="wrong"):
        contest.check(x, result)


def test_the_manual_shows_prepared_data_with_ratios_to_two_digits():
    Path("bench").mkdir()
    with_tables = runpy.run_path(shutil.copy(ROOT / "bench" / "redraw.py", "bench"))["with_tables"]
    record = json.loads((ROOT / "tests" / "stored" / "bench-prepared-1.json").read_text())
    for row in record["rows"]:
        if GAUSSIAN_ROWS in row:
            row |= {"measured": 1.996, GAUSSIAN_ROWS: [0.08], "middle run": None}
            row["seconds"]["gramsvd"] = 0.03
    Path("bench/prepared.json").write_text(json.dumps(record))
    page = with_tables("<!-- bench: prepared -->\n<!-- /bench -->")
    assert "| pixels / 255 | 30 | 12× | 2.0× | 30 | 12× | 2.0× |" in page
    assert "PCA.fit, float64, time over that on Gaussian rows: worst" in page
    assert "| memory, PCA(10, scale=True).fit, genotypes" in page
