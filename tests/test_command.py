"""The gramsvd command. No test here judges a time."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from checks import ROOT, run_python

import gramsvd
from gramsvd._command import main
from gramsvd.bench import command, matrices, speed, timing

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
    assert max(row["ranks"] for row in rows if row["kind"] == "weak model") == 256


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
