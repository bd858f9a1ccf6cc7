"""The modes of simulations and fields: tolerances, mass matrices and EOFs."""

import warnings
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse

from gramsvd import svd, testing
from gramsvd._types import Array
from gramsvd.bench import checks, datasets, figures, memory, peers
from gramsvd.bench.figures import OURS, Work, compare
from gramsvd.bench.session import Row, Session, Unavailable
from gramsvd.bench.table import number, render

RTOL = 1e-7
MODES = 10


def mass_matrix(m: int) -> Any:
    """Of linear elements on a graded mesh."""
    widths = np.diff(np.linspace(0, 1, m) ** 2)
    diagonal = (np.append(widths, 0) + np.append(0, widths)) / 3
    return scipy.sparse.diags([widths / 6, diagonal, widths / 6], [-1, 0, 1], format="csr")


def _check(a: Array, m: Any, result: Any) -> None:
    u, s, vh = result
    image = u if m is None else m @ u
    errors = {
        "u": np.linalg.norm(u.T @ image - np.eye(len(s)), 2) / testing.roundoff(u.dtype),
        "columns": np.linalg.norm(a @ vh.T - u * s, axis=0).max()
        / np.linalg.norm(a)
        / testing.roundoff(u.dtype),
    }
    limits = testing.contract(u.dtype, a.shape[1], 1)._asdict()
    checks.within("the modes are wrong", errors, limits | {"u": 3 * limits["u"]})


def _pymor(a: Array, method: str) -> Any:
    import_module("pymor.core.logger").set_log_levels({"pymor": "ERROR"})
    snapshots = import_module("pymor.vectorarrays.numpy").NumpyVectorSpace.from_numpy(a)
    return import_module("pymor.algorithms.pod").pod(snapshots, rtol=RTOL, method=method)


def _pod(session: Session, a: Array) -> Row:
    """The error is against Rayleigh quotients in extended precision, so it is of second order."""
    _, s, vh = np.linalg.svd(np.linalg.qr(a, "r"))
    v = vh[: np.count_nonzero(s > RTOL * s[0])].astype(np.longdouble)
    exact = np.sqrt(((v @ a.T) ** 2).sum(axis=1) / (v**2).sum(axis=1))

    def error(result: Any) -> float:
        count = min(len(exact), len(result[1]))
        return float(abs(result[1][:count] / exact[:count] - 1).max())

    rivals, others = peers.on_matrix(peers.available(session, a.dtype, ["gesdd"]), a), {}
    if session.has("pymor", "its pod"):
        by_columns = np.asfortranarray(a)
        for method in ("method_of_snapshots", "qr_svd"):
            _pymor(by_columns[::50, ::20].copy(), method)  # so that no turn loads its code
            others[f"pyMOR {method}"] = partial(_pymor, by_columns, method)
    ours = partial(svd, a, rtol=RTOL)
    return compare(session, a.nbytes, ours, rivals, partial(_check, a, None), others, error)


def _beside_plain(session: Session, a: Array, with_mass: bool) -> Row:
    m, plain = mass_matrix(len(a)) if with_mass else None, partial(svd, a, rtol=RTOL)
    ours = partial(plain, inner_product=m) if with_mass else partial(plain, center="rows")
    check = partial(_check, a if with_mass else a - a.mean(axis=1, keepdims=True), m)
    return compare(session, a.nbytes, ours, {"plain svd": plain}, check)


def _memory(data: datasets.Data, option: str) -> Row:
    a = data.make()
    choices: dict[str, Any] = {"inner_product": mass_matrix(len(a)), "center": "rows"}
    options = {option: choices[option]} if option else {}
    svd(a[:99, :9], inner_product=mass_matrix(99))  # loads what the call imports
    used, result = memory.peak(partial(svd, a, rtol=RTOL, **options))
    return {"runs": [(used - 64 * data.n**2) / result.U.nbytes], "unit": " U"}


def _eof(session: Session, times: int, latitudes: int) -> Row:
    if not session.has("xeofs", "eof"):
        raise Unavailable("eof has no rival")
    rng, lat = np.random.default_rng(0), np.linspace(-89.5, 89.5, latitudes)
    noise = rng.standard_normal((times, latitudes, 2 * latitudes), np.float32)
    values = 288 + 50 * scipy.ndimage.gaussian_filter(noise, (1, 5, 5)).astype(float) + noise / 4
    values[:, latitudes // 2 : 3 * latitudes // 4, : latitudes // 2] = np.nan
    coords = {"time": np.arange(times), "lat": lat, "lon": np.arange(2 * latitudes)}
    data = import_module("xarray").DataArray(values, coords)
    areas = np.cos(np.deg2rad(data.lat))
    ours = partial(import_module("gramsvd.xarray").eof, data, k=MODES, weights=areas)

    def theirs() -> Any:
        with warnings.catch_warnings(action="ignore"):
            return import_module("xeofs.single").EOF(MODES, use_coslat=True).fit(data, "time")

    def check(found: Any) -> None:
        rows = np.nan_to_num((data * areas**0.5).values.reshape(times, -1))
        error = checks.Leading(rows, MODES).error(found.singular_values.values)
        checks.within("eof is wrong", {"values": error}, {"values": 256})

    return compare(session, values.nbytes, ours, {"xeofs": theirs}, check)


def run(session: Session) -> list[Row]:
    (data,) = datasets.fitted(session, [datasets.BURGERS.double])
    make, (times, latitudes) = cache(data.make), (60, 24) if session.quick else (500, 180)
    works = [
        Work(f"rtol=1e-7, {data.name}", lambda: _pod(session, make()), 3.5),
        Work("the same with a mass matrix", lambda: _beside_plain(session, make(), True), 0.667),
        Work('the same with center="rows"', lambda: _beside_plain(session, make(), False), 0.75),
        Work(
            f"eof, k={MODES}, float64, {times} times of {latitudes} x {2 * latitudes}",
            partial(_eof, session, times, latitudes),
            3,
        ),
    ]
    for option in ("", "inner_product", "center"):
        name = f"memory beyond 64 n^2 bytes, {option or 'rtol alone'}"
        works.append(
            Work(name, partial(memory.in_new_process, _memory, data, option), 2, at_most=True)
        )
    return figures.measure(session, works)


def solvers(rows: list[Row]) -> list[list[str]]:
    """Each way to the POD, its time in ms, and the worst relative error of its values."""
    return [
        [name, number(row["seconds"][name] * 1e3), f"{error:.0e}"]
        for row in rows
        if OURS in row.get("errors", ())
        for name, error in row["errors"].items()
    ]


def report(rows: list[Row]) -> str:
    lines = solvers(rows)
    table = [render("The POD", ["solver", "ms", "worst relative error"], lines)] if lines else []
    return "\n".join([*table, figures.report(rows)])
