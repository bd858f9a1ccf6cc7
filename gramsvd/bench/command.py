"""The options of `gramsvd bench`, and the steps that every suite goes through."""

import argparse
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

from gramsvd._core import runtime
from gramsvd.bench import machine, record
from gramsvd.bench.session import Session
from gramsvd.bench.timing import one_setting, thread_limit

SUITES = {
    "speed": "five methods beside LAPACK, NumPy and PyTorch on the paper's grid (the default)",
    "real": "embeddings, images, snapshots and other matrices with hundreds of columns",
    "map": "the speed-up over LAPACK for each width and height",
    "small": "stacks and tiny matrices",
    "pca": "time and error of 50 components beside scikit-learn, SciPy, intelex and faiss",
    "sparse": "sparse input, weights, centring and regression",
    "correlated": "svd, qr and lstsq of float64 with correlated columns",
    "covariance": "PCA and transform beside scikit-learn's quick solver, also on whole numbers",
    "modes": "tolerances, mass matrices and EOFs beside LAPACK, pyMOR and xeofs",
    "regression": "robust tables, RidgeCV, TruncatedSVD and stacks of regressions",
    "cores": "real runs on 1, 2, 4, ... threads, up to all or --threads, beside the peers",
    "accuracy": "errors on the paper's 400 matrices, in both precisions",
    "targets": "the default method against the fastest rival on the paper's grid, and its targets",
    "apps": "PCA and least squares beside scikit-learn and SciPy",
    "mpi": "strong and weak scaling beside TSQR; start it with mpiexec",
    "large": "Dask, a file larger than the heap, and working memory",
}
WITHOUT_RUNS = ("accuracy", "mpi")


def _shape(text: str) -> tuple[int, int]:
    try:
        m, n = map(int, text.lower().replace(",", "").split("x"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 100000x64") from None
    if not m >= n >= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a tall shape")
    return m, n


def _at_least_one(text: str) -> float:
    if not 1 <= float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a number of at least 1")
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "suites:\n" + "\n".join(f"  {name:<12}{text}" for name, text in SUITES.items())
    parser.set_defaults(act=_act)
    add = parser.add_argument
    add("suite", nargs="?", choices=list(SUITES), default="speed")
    add("--quick", action="store_true", help="small sizes: under 30 seconds")
    add("--json", type=Path, metavar="FILE", help="save the results")
    add("--plot", type=Path, metavar="FILE", help="save a figure, such as speed.png")
    add("--load", type=Path, metavar="FILE", help="show saved results instead of measuring")
    add("--only", action="append", metavar="TEXT", help="the rows whose name holds it; repeatable")
    add("--runs", type=int, metavar="N", help="report the median and range of N; 3, or 1 if quick")
    add("--threads", type=int, help="for gramsvd and its peers alike")
    add(
        "--kernels",
        choices=runtime.available_kernels(),
        help="gramsvd's kernel set; by default the best for this CPU",
    )
    add("--scratch", type=Path, metavar="DIR", help="where the large suite puts its file")
    add(
        "--baseline",
        type=Path,
        metavar="PYTHON",
        help="the targets suite also times the gramsvd of this interpreter, turn about",
    )
    add = parser.add_argument_group("the matrices of the speed suite").add_argument
    add("--shape", type=_shape, action="append", metavar="MxN", help="may be repeated")
    add(
        "--dtype",
        choices=["float32", "float64", "complex64", "complex128"],
        help="the element type; by default float32, or that of --data",
    )
    add(
        "--order",
        choices=["C", "F"],
        help="gramsvd gets the matrix by rows (C) or by columns (F); LAPACK always gets F",
    )
    add("--cond", type=_at_least_one, help="of B; Gaussian entries by default")
    add("--cond-d", type=_at_least_one, help="of the column scales")
    add(
        "--data",
        type=Path,
        metavar="FILE",
        help="your own matrix: .npy, .npz, .csv, .mat, .mtx or .h5",
    )


def _check(options: argparse.Namespace) -> None:
    """A mistake should show before the run, not after it."""
    made = ["shape", "cond", "cond_d"]
    given = [name for name in [*made, "dtype", "order", "data"] if getattr(options, name)]
    if given and options.suite != "speed":
        raise ValueError(f"--{given[0].replace('_', '-')} is an option of the speed suite only")
    if options.data and set(given) & set(made):
        raise ValueError("--data brings its own shape and condition")
    if options.baseline and options.suite != "targets":
        raise ValueError("--baseline is an option of the targets suite only")
    for name in ("threads", "runs"):
        if getattr(options, name) is not None and getattr(options, name) < 1:
            raise ValueError(f"--{name} must be at least 1")
    for name, suites in {"only": ("mpi",), "runs": WITHOUT_RUNS}.items():
        if getattr(options, name) and (options.load or options.suite in suites):
            where = "--load" if options.load else f"the {options.suite} suite"
            raise ValueError(f"--{name} does not apply to {where}")
    for path in filter(None, (options.json, options.plot)):
        if not path.resolve().parent.is_dir() or path.is_dir():
            raise ValueError(f"{path} cannot be written: it is a folder, or its folder is missing")
        if path.resolve() in [
            source.resolve() for source in (options.data, options.load) if source
        ]:
            raise ValueError(f"{path} is also the input")
    if options.plot:
        import_module("gramsvd.bench.plots").image_format(options.plot)


@contextmanager
def _settings(session: Session) -> Iterator[None]:
    options = session.options
    with ExitStack() as stack:
        if options.kernels:
            stack.enter_context(one_setting("GRAMSVD_KERNELS", options.kernels))
        if options.threads:
            stack.enter_context(thread_limit(session, options.threads))
        yield


def _measure(options: argparse.Namespace) -> record.Record | None:
    session = Session(options)
    suite = import_module(f"gramsvd.bench.{options.suite}")
    for name in {"OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"} & os.environ.keys():
        session.note(f"{name} is set, and may keep the peers from their best")
    with _settings(session):
        rows = suite.run(session)
        if rows is None:  # an MPI rank other than the first
            return None
        runs = None if options.suite in WITHOUT_RUNS else session.runs
        settings = {"quick": options.quick, "runs": runs, "only": options.only}
        return record.new(options.suite, settings, machine.describe(), rows, session.notes)


def _act(options: argparse.Namespace) -> None:
    _check(options)
    results = record.load(options.load, SUITES) if options.load else _measure(options)
    if results is None:
        return
    if options.json:
        record.save(results, options.json)
    print(machine.report(results["machine"]), end="\n\n")
    print(import_module(f"gramsvd.bench.{results['suite']}").report(results["rows"]))
    for note in results["notes"]:
        print(f"Note: {note}.")
    if options.plot:
        import_module("gramsvd.bench.plots").draw(results, options.plot)
