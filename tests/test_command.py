"""The gramsvd command. No test here judges a time."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from checks import ROOT, run_python
from threadpoolctl import threadpool_info

import gramsvd
from gramsvd import testing
from gramsvd._command import main
from gramsvd._core import runtime
from gramsvd.bench import checks, command, datasets, figures, files, matrices, memory, speed, timing
from gramsvd.bench.session import Session

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def in_a_hurry(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(timing, "wait_for_quiet", lambda: None)


def bench(*arguments):
    assert main(["bench", *arguments, "--quick", "--json", "out.json", "--plot", "out.png"]) == 0
    assert Path("out.png").read_bytes().startswith(PNG)
    return json.loads(Path("out.json").read_text())


def test_speed_obeys_its_options_and_records_the_machine(capsys):
    before = os.environ.get("GRAMSVD_KERNELS")
    options = "--shape 300x5 --shape 8192x4 --dtype float64 --order F --cond 100 --threads 1"
    record = bench("speed", *options.split(), "--kernels", "generic")
    assert (record["format"], record["version"]) == ("gramsvd.bench", 1)
    assert (record["machine"]["kernels"], record["machine"]["threads"]) == ("generic", "1")
    assert any("kernels, 1 threads" in peer for peer in record["machine"]["peers"].values())
    cell = record["rows"][0]
    assert [cell[key] for key in ("m", "n", "dtype", "order")] == [300, 5, "float64", "F"]
    assert (
        list(cell["ours"])
        == list(cell["errors"])
        == ["auto", "jacobi", "gejsv", "cholesky", "eigh"]
    )
    assert {"gesdd", "gesvd", "gejsv", "NumPy", "NumPy Gram"} <= cell["peers"].keys()
    assert os.environ.get("GRAMSVD_KERNELS") == before
    printed = capsys.readouterr().out
    assert "8192 x 4" in printed
    assert main(["bench", "--load", "out.json"]) == 0
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize("dtype", [np.int16, np.complex64])
def test_speed_takes_the_users_own_wide_singular_matrix(dtype, rng):
    a = rng.integers(-9, 9, (4, 200)).astype(dtype)
    a[3] = a[0]
    np.save("own.npy", a)
    record = bench("--data", "own.npy")
    assert [record["rows"][0][key] for key in "mn"] == [200, 4]
    assert list(record["rows"][0]["ours"]) == ["auto"]


def test_a_wrong_result_gets_no_time(monkeypatch, capsys):
    def spoilt(a, **options):
        result = gramsvd.svd(a, **options)
        result.U[-1] *= 1.001
        return result

    monkeypatch.setattr(speed, "svd", spoilt)
    assert main(["bench", "--quick", "--shape", "300x5", "--json", "out.json"]) == 1
    assert 'method="auto" is wrong' in capsys.readouterr().err
    assert not Path("out.json").exists()


def test_missing_packages_are_skipped_with_a_note():
    code = """
    sys.modules.update(dict.fromkeys(["torch", "tqdm", "threadpoolctl", "matplotlib"]))
    from gramsvd._command import main
    print(main(["bench", "--quick", "--shape", "300x5"]), main(["demo"]))
    """
    printed = run_python(code)
    assert "torch is not installed; skipped PyTorch's MKL" in printed
    assert printed.endswith("0 1")


@pytest.mark.slow
def test_accuracy():
    rows = bench("accuracy")["rows"]
    assert len(rows) == 800
    assert max(row["values"]["auto"] for row in rows[:400]) <= 2
    assert max(row["values"]["LAPACK gesdd"] for row in rows[:400]) > 1000


@pytest.mark.slow
def test_apps():
    rows = bench("apps")["rows"]
    assert [row["work"].split(",")[0] for row in rows] == ["PCA.fit", "PCA.fit", "lstsq"] * 2
    assert max(row["errors"]["gramsvd"] for row in rows[:3]) <= 2


def test_cores_runs_every_count_under_its_own_limit(monkeypatch, capsys):
    limits = set()

    def noting(a):
        blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        limits.add((runtime.default_threads(), max(pool["num_threads"] for pool in blas)))
        return svd(a)

    svd = gramsvd.svd
    monkeypatch.setattr(gramsvd, "svd", noting)
    rows = bench("cores", "--threads", "3", "--only", "x 32", "--only", "PCA")["rows"]
    assert [row["threads"] for row in rows] == [1, 2, 3, 1, 2, 3]
    assert limits >= {(1, 1), (2, 2)}
    assert "scikit-learn" in capsys.readouterr().out


@pytest.mark.slow
def test_targets():
    rows = bench("targets")["rows"]
    assert sum(row["kind"] == "target" and row["measured"] > 0 for row in rows) >= 23


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_large_leaves_no_file_behind():
    rows = bench("large", "--scratch", ".")["rows"]
    assert {row["kind"] for row in rows} == {"dask", "memory", "file"}
    assert sorted(os.listdir()) == ["out.json", "out.png"]


@pytest.mark.slow
def test_mpi_on_three_ranks():
    mpiexec, program = (Path(sys.executable).with_name(name) for name in ("mpiexec", "gramsvd"))
    arguments = ["bench", "mpi", "--quick", "--json", "out.json", "--plot", "out.png"]
    subprocess.run([mpiexec, "-n", "3", program, *arguments], check=True, timeout=240)
    rows = json.loads(Path("out.json").read_text())["rows"]
    assert [row["ranks"] for row in rows if row["kind"] == "strong"] == [1, 2, 3]
    assert max(row["ranks"] for row in rows if row["kind"] == "weak model") == 4096
    for row in (cases := [row for row in rows if row["kind"] == "case"]):
        n, size, theirs = row["n"], np.dtype(row["dtype"]).itemsize, row["tsqr facts"]
        assert (theirs["up"], theirs["down"]) == (n * (n + 1) // 2 * size, (2 * n + 1) * n * size)
        assert row["gramsvd facts"]["exchanges"] == 1
    assert len({(row["dtype"], row["cond"]) for row in cases}) == 4


@pytest.mark.slow
def test_demo(capsys):
    assert main(["demo"]) == 0
    assert "265860 x 64 float32" in capsys.readouterr().out
    assert Path("demo.png").read_bytes().startswith(PNG)


def test_the_benchmarks_matrices_have_the_condition_that_they_claim():
    a = matrices.Spec(40_000, 8, "float64", cond_b=1e3, cond_d=1e6).make()
    norms = np.linalg.norm(a, axis=0)
    assert np.linalg.cond(a / norms) == pytest.approx(1e3, rel=0.05)
    assert norms.max() / norms.min() == pytest.approx(1e6, rel=0.05)


@pytest.mark.parametrize("suite", command.SUITES)
def test_results_from_each_release_open(suite, capsys):
    path = ROOT / "tests" / "stored" / f"bench-{suite}-1.json"
    assert main(["bench", "--load", str(path), "--plot", "out.png"]) == 0
    assert json.loads(path.read_text())["machine"]["cpu"] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--data missing.npy", "No such file"),
        ("--data text", "not a .npy file"),
        ("--data nan.npy", "a[0, 0] is nan"),
        ("--data nan.npy --json nan.npy", "also the input"),
        ("--data nan.npy --cond 10", "its own shape"),
        ("apps --shape 9x2", "speed suite only"),
        ("--json nowhere/out.json", "folder is missing"),
        ("--plot out.txt", "image format"),
        ("--threads 0", "at least 1"),
        ("--runs 0", "at least 1"),
        ("mpi --only strong", "does not apply"),
        ("small --only nothing", "the rows are stack of 30000"),
        ("real --baseline python", "targets suite only"),
        ("targets --baseline false", "a Python that has gramsvd"),
        ("--load text", "not JSON"),
        ("--load newer.json", "upgrade"),
    ],
)
def test_a_mistake_gets_one_clear_line(arguments, message, capsys):
    Path("text").write_text("hello, world")
    Path("newer.json").write_text('{"format": "gramsvd.bench", "version": 2}')
    np.save("nan.npy", np.full((9, 2), np.nan))
    assert main(["bench", *arguments.split()]) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]


def limits(rows):
    return [row["limit"] for row in rows if row["limit"]]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("suite", "targets"),
    [
        ("real", [1.2, 1.2, 0.5, 0.5, 0.5, 2.5, 3, 1.5, 1, 1, 100, 100, 1.5, 0.6]),
        ("small", [1, 1.5, 5, 1, 1, 0.9]),
        ("sparse", [3, 8, 200, 0.8, 0.65, 12, 12]),
        ("leading", [1, 1, 1, 1, 3, 1.5, 1]),
        ("correlated", [1, 2, 1.5, 1]),
        ("blocks", [1.5, 1, 1.5, 1.5, 1, 1.5]),
        ("modes", [3.5, 0.667, 0.75, 3, 2, 2, 2]),
        ("snapshots", [1]),
    ],
)
def test_each_figure_is_shown_beside_its_target(suite, targets, capsys):
    assert limits(bench(suite)["rows"]) == targets
    assert len([x for x in capsys.readouterr().out.split() if x in ("met", "MISSED")]) == len(
        targets
    )


@pytest.mark.slow
def test_pca_gives_each_solver_a_time_and_an_error():
    rows = bench("pca")["rows"]
    assert limits(rows) == [1, 5, 1, 0.5]
    (row,) = (row for row in rows if row["work"].startswith("large mean"))
    assert row["seconds"].keys() == row["errors"].keys() >= {"randomized", "arpack", "svds"}
    assert row["errors"]["gramsvd"] <= 2 < 1000 < row["errors"]["covariance_eigh"]


def test_only_and_runs_choose_and_repeat_the_cells_of_the_map():
    record = bench("map", "--only", "FLOAT64, 32 x", "--only", "float32, 512 x 16", "--runs", "3")
    assert [(row["dtype"], row["m"]) for row in record["rows"]] == [
        ("float32", 512),
        ("float64", 32),
    ]
    assert record["runs"] == 3
    assert all(sorted(row["runs"])[1:2] == [row["measured"]] for row in record["rows"])


@pytest.mark.slow
def test_the_tall_cells_run_alone_and_beside_another_installation():
    arguments = "--only", "float64, Gaussian, tall", "--runs", "2", "--baseline", sys.executable
    *summaries, cell = bench("targets", *arguments)["rows"]
    assert [row["runs"] for row in summaries] == [cell["runs"], cell["baseline"], cell["baseline"]]
    assert len(cell["runs"]) == len(cell["baseline"]) == 2


def scripted(*seconds):
    turns = iter(seconds)
    return lambda: timing.Timing(next(turns), {})


def session(runs):
    return Session(Namespace(quick=True, runs=runs, only=None, suite="test"))


def test_a_figure_is_the_median_against_each_runs_fastest_rival():
    rivals = {
        "slow": scripted(0.9),
        "first": scripted(0.4, 0.8, 0.6),
        "near": scripted(0.5, 0.2, 0.9),
    }
    row = figures.compare(session(3), 0, scripted(0.1, 0.2, 0.1), rivals, check=None)
    assert row["runs"] == pytest.approx([4, 1, 6])
    assert row["seconds"] == {"gramsvd": 0.1, "slow": 0.9, "first": 0.6, "near": 0.5}
    assert figures.value(figures.figure("", row["runs"], 5)) == ["4", "1 to 6"]


def test_a_group_is_summed_up_run_by_run_and_judged_only_when_whole():
    works = [
        figures.Work("a", lambda: {"runs": [1, 2]}, group="g"),
        figures.Work("b", lambda: {"runs": [4, 0.5]}, group="g"),
    ]
    mean, worst = figures.measure(session(2), works, {"g": (3, 0.7)})[2:]
    assert [*mean["runs"], *worst["runs"]] == pytest.approx([2, 1, 1, 0.5])
    assert (figures.verdict(mean)[1], figures.verdict(worst)[1]) == ("MISSED", "met")
    works.append(figures.Work("c", lambda: datasets._package("no_such_package", "c"), group="g"))
    mean = figures.measure(short := session(2), works, {"g": (3, 0.7)})[2]
    assert (mean["work"], mean["limit"]) == ("g: geometric mean of only 2", None)
    assert "no_such_package is not installed; skipped c" in short.notes


def test_a_download_that_fails_is_one_clear_line(monkeypatch, capsys):
    def offline(*arguments, **options):
        raise ConnectionError

    monkeypatch.setattr("huggingface_hub.hf_hub_download", offline)
    assert main(["bench", "real", "--only", "MiniLM"]) == 1
    assert "all-MiniLM-L6-v2 could not be had" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_counts_a_temporary_and_not_an_earlier_peak():
    np.ones(2**24).sum()
    assert memory.peak(lambda: np.ones(2**22).sum())[0] == pytest.approx(2**25, rel=0.2)


@pytest.mark.parametrize("shape", [(300, 12), (12, 300)])
def test_the_reference_for_leading_values_is_exact_and_refuses_others(shape, rng):
    half = (
        rng.integers(-99, 99, (shape[0] // 2, shape[1]))
        * 2.0 ** -np.linspace(0, 6, shape[1]).round()
    )
    centred = np.vstack([half, -half])
    exact = testing.exact_singular_values(centred if shape[0] > shape[1] else centred.T)[:5]
    leading, vh = checks.Leading(centred + 1e6, 5), np.linalg.svd(centred)[2][:5]
    assert leading.error(exact) < 2
    leading.verify(exact, vh, 1)
    with pytest.raises(ArithmeticError, match="values"):
        leading.verify(exact * (1 + 1e-13), vh, 1)
    with pytest.raises(ArithmeticError, match="columns"):
        leading.verify(exact, vh[::-1], 1)


def test_a_small_values_vector_is_held_to_the_largest_value_and_not_its_square():
    s, vh = np.array([1, 1e-3]), np.eye(2, 3)
    leading = checks.Leading(np.diag([*s, 1e-4]), 2, center=False)
    leading.verify(s, vh, 1)
    vh[1, 2] = 1e-9
    with pytest.raises(ArithmeticError, match="columns"):
        leading.verify(s, vh, 1)


def test_the_other_checks_refuse_a_spoilt_result(rng):
    a = rng.standard_normal((3, 40, 3))
    b = a[0].sum(axis=1)
    (u, s, vh), (q, r) = np.linalg.svd(a, full_matrices=False), np.linalg.qr(a[0])
    for check in [
        lambda factor: checks.verify_stack(a, (u, s * factor, vh)),
        lambda factor: checks.verify_qr(a[0], (q, r * factor)),
        lambda factor: checks.verify_solution(a[0], b, np.full(3, factor)),
    ]:
        check(1.0)
        with pytest.raises(ArithmeticError, match="wrong"):
            check(1 + 1e-12)


DECAY = np.exp(-np.outer(np.linspace(0, 100, 500), [1, 2]))
GAUSSIAN = np.random.default_rng(0).standard_normal((200, 4))


@pytest.mark.parametrize(
    "a",
    [
        DECAY.astype(np.float32),
        DECAY**7.4,
        (DECAY * 1e20).astype(np.complex64),
        (GAUSSIAN * 1e-42).astype(np.float32),
        (GAUSSIAN * [1e30, 1, 1e-10, 1e-30]).astype(np.float32),
    ],
    ids=["subnormal rows", "in float64", "U underflows", "subnormal values", "past the range"],
)
def test_what_the_type_cannot_hold_is_not_called_wrong(a):
    np.save("own.npy", a)
    assert "auto" in bench("--data", "own.npy")["rows"][0]["ours"]


def test_a_subnormal_row_does_not_excuse_a_small_one():
    a = DECAY.astype(np.float32)
    result = gramsvd.svd(a)
    result.U[300] *= 1.001
    with pytest.raises(ArithmeticError, match="rows"):
        checks.verify(a, result)


@pytest.mark.parametrize("scale", [1e200, 1e300])
def test_a_peer_that_fails_is_skipped_with_a_note(scale):
    np.save("own.npy", GAUSSIAN * scale)
    record = bench("--data", "own.npy")
    assert "NumPy Gram" not in record["rows"][0]["peers"]
    assert any(note.startswith("NumPy Gram failed") for note in record["notes"])


def save_hdf5(name, a, **options):
    with h5py.File(name, "w", **options) as file:
        file["labels"], file["group/a"] = np.arange(3), a


def save_matlab_73(name, a):
    save_hdf5(name, a.T, userblock_size=512)
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda name, a: np.savez_compressed(name, x=a, y=a[:, 0]),
    "sparse.npz": lambda name, a: scipy.sparse.save_npz(name, scipy.sparse.csc_array(a)),
    "a.csv": lambda name, a: np.savetxt(name, a, delimiter=","),
    "header.csv": lambda name, a: np.savetxt(name, a, delimiter=";", header="a;b;c;d", comments=""),
    "a.txt": np.savetxt,
    "a.mat": lambda name, a: scipy.io.savemat(name, {"a": a, "count": 3}),
    "sparse.mat": lambda name, a: scipy.io.savemat(name, {"a": scipy.sparse.csc_array(a)}),
    "hdf5.mat": save_matlab_73,
    "a.mtx": lambda name, a: scipy.io.mmwrite(name, a, precision=17),
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_read_and_a_bad_entry_is_found_where_it_is(name):
    WRITERS[name](name, GAUSSIAN)
    np.testing.assert_array_equal(files.load(Path(name), None), GAUSSIAN)
    wide = GAUSSIAN.T.copy()
    wide[2, 7] = np.nan
    WRITERS[name](name, wide)
    with pytest.raises(ValueError, match=r"a\[2, 7\] is nan"):
        files.load(Path(name), None)


@pytest.mark.parametrize("name", [name for name in WRITERS if name[-3:] not in ("csv", "txt")])
@pytest.mark.parametrize("length", [20, 900])
def test_a_file_that_is_cut_short_gets_one_line(name, length, capsys):
    WRITERS[name](name, GAUSSIAN)
    os.truncate(name, length)
    assert main(["bench", "--data", name]) == 1
    line = capsys.readouterr().err.splitlines()[-1]
    assert f"{name} cannot be read" in line
    assert name != "a.npy" or "cut short" in line


@pytest.mark.parametrize(
    ("write", "dtype", "message"),
    [
        (lambda file: np.save(file, [[1, 1e200, 1]]), "float32", r"\[0, 1\] is 1e\+200, too large"),
        (lambda file: np.save(file, [[1j]]), "float64", "cannot hold"),
        (lambda file: np.save(file, np.ones((2, 2, 2))), None, "3-D"),
        (lambda file: np.save(file, np.ones((0, 2))), None, "empty"),
        (lambda file: np.savez(file, a=np.eye(2), b=np.eye(2)), None, r"2 matrices \(a, b\)"),
        (lambda file: file.write(b"1,2\n3,x\n"), None, "'x'.*numpy.save"),
    ],
)
def test_a_file_that_holds_no_usable_matrix_says_why(write, dtype, message):
    with open("a.csv", "wb") as file:
        write(file)
    with pytest.raises(ValueError, match=message):
        files.load(Path("a.csv"), dtype)


def test_the_command_says_what_it_read_and_skipped(capsys):
    header = "," + ",".join(map(str, range(4000)))
    np.savetxt("a.csv", np.c_[:4, np.tile(GAUSSIAN.T, 20)], "%g", ",", header=header, comments="")
    cell = bench("speed", "--data", "a.csv")["rows"][0]
    assert (cell["m"], cell["n"]) == (4000, 4)
    assert (
        "Note: read 4 x 4000 from a.csv and transposed it; "
        "skipped line 1 as a heading; skipped column 1 as an index."
    ) in capsys.readouterr().out


@pytest.mark.parametrize("name", ["sparse_pca", "stream", "streamed_regression", "weighted_eofs"])
def test_an_example_with_no_argument_prints_its_result_and_its_usage(name):
    script = ROOT / "examples" / f"{name}.py"
    done = subprocess.run([sys.executable, script], check=True, capture_output=True, text=True)
    result, usage = done.stdout.splitlines()
    assert any(map(str.isdigit, result))
    assert f"run: python {script} " in usage
    assert not list(Path().iterdir())


def test_the_manual_shows_every_record_and_no_target():
    Path("bench").mkdir()
    with_tables = runpy.run_path(shutil.copy(ROOT / "bench" / "redraw.py", "bench"))["with_tables"]
    page = (ROOT / "docs" / "performance.md").read_text()
    assert "figures/" not in with_tables(page)
    for path in (ROOT / "tests" / "stored").glob("bench-*-1.json"):
        shutil.copy(path, f"bench/{path.name.split('-')[1]}.json")
    page = with_tables(page)
    assert "figures/map.png" in page
    assert "| Burgers snapshots, float64" in page
    assert "MISSED" not in page
