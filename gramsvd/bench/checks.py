"""The checks that a result deserves its time, and the errors that are shown beside times.

A check takes the arguments of a call and its result, and raises ArithmeticError if that is wrong.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from gramsvd import testing
from gramsvd._optional import require
from gramsvd._types import Array
from gramsvd.bench import datasets, peers

# The contract's range: how far column norms may differ, by the bits of the real type.
COLUMN_RANGE = {32: 1e30, 64: 1e140}
# In units of u, for the solution of a well-conditioned problem. LAPACK's is off by about 50.
SOLUTION_LIMIT = 256
SAMPLE_ENTRIES = 2**22


def within(what: str, errors: Mapping[str, float], limits: Mapping[str, float]) -> None:
    for name, error in errors.items():
        if not error <= limits.get(name, np.inf):
            raise ArithmeticError(
                f'{what}: its "{name}" error is {error:.3g} u, and the limit is '
                f"{limits.get(name, np.inf):.3g} u"
            )


def meets_contract(what: str, dtype: Any, n: int, **errors: float) -> None:
    """The errors are in units of u, and have the names of `testing.contract`'s limits."""
    within(what, errors, testing.contract(dtype, n, 1)._asdict())


def _residuals_at_the_edge(a: Array, u: Array, right: Array, s: Array) -> tuple[float, float]:
    """As testing.residuals, with the contract's allowances for underflow and for range."""
    kind, unit = np.finfo(u.dtype), testing.roundoff(u.dtype)
    error, size = abs(a - u @ right), abs(a).astype(float)
    columns, rows = np.hypot.reduce(size, axis=0), np.hypot.reduce(size, axis=1)
    tiny, norm = float(kind.tiny), float(s[0])
    floors = tiny * np.sqrt(a.size), tiny * max(norm, 1) * a.shape[1]
    if columns.max() / COLUMN_RANGE[kind.bits] > columns[columns > 0].min(initial=np.inf):
        floors = norm, norm
    return (
        float((np.hypot.reduce(error, axis=0) / np.maximum(columns, floors[0])).max()) / unit,
        float((np.hypot.reduce(error, axis=1) / np.maximum(rows, floors[1])).max()) / unit,
    )


def verify(
    a: Array, result: Any, method: str = "auto", weights: Array | None = None, sample: bool = False
) -> dict[str, float]:
    """Measures U, V and the residual of an SVD of the tall `a`.

    With `sample`, for rows that are all alike, the residual is that of evenly spaced ones.
    """
    (u, s, vh), info, (m, n) = map(np.asarray, result), result.info, a.shape
    if weights is not None:
        root = np.sqrt(weights)[:, None]
        a, u = root * a, (root * u).astype(u.dtype)
    limits = testing.contract(u.dtype, n, info.cond if info.rank == n else np.inf)._asdict()
    if method != "auto":
        slack = 2 * limits["rows"] if info.cond < 1e7 else np.inf
        loss = slack * info.cond + 4 * info.error_bound / testing.roundoff(u.dtype)
        limits = {"u": loss, "rows": slack}
    errors = {"u": testing.orthogonality(u), "v": testing.orthogonality(vh.conj().T)}
    step = (a.size // SAMPLE_ENTRIES) | 1 if sample else 1
    a, u, right = a[::step], u[::step], s.astype(float)[:, None] * vh
    errors["columns"], errors["rows"] = testing.residuals(a, u, right)
    if any(errors[name] > limits.get(name, np.inf) for name in ("columns", "rows")):
        errors["columns"], errors["rows"] = _residuals_at_the_edge(a, u, right, s)
    within(f'method="{method}" is wrong on a {m} x {n} matrix', errors, limits)
    return errors


def verify_weighted(a: Array, result: Any) -> None:
    verify(a, result, weights=datasets.row_weights(len(a)))


def verify_standardised(a: Array, result: Any) -> None:
    centred = a - a.mean(axis=0, dtype=float)
    verify(centred / centred.std(axis=0), result)


def _defect(u: Array, with_mass: bool, dtype: Any = float) -> float:
    """How far U is from orthonormal. A mass matrix may magnify that by its condition, 3."""
    image = datasets.mass_matrix(len(u)).astype(dtype) @ u if with_mass else u
    return np.linalg.norm(u.T @ image - np.eye(u.shape[1]), 2) / (3 if with_mass else 1)


def verify_modes(a: Array, result: Any, with_mass: bool = False, center_rows: bool = False) -> None:
    """Checks a truncated SVD: U is orthonormal in the inner product, and A V is U S."""
    (u, s, vh), unit = (x.astype(float) for x in result), testing.roundoff(a.dtype)
    a = a - a.mean(axis=1, keepdims=True) if center_rows else a.astype(float, copy=False)
    defect = _defect(u, with_mass) / unit
    miss = np.linalg.norm(a @ vh.T - u * s, axis=0).max() / np.linalg.norm(a) / unit
    meets_contract("the modes are wrong", result.U.dtype, a.shape[1], u=defect, columns=miss)


def verify_snapshots(
    max_error: float, a: Array, result: Any, with_mass: bool = False, center: Any = False
) -> None:
    """Checks the modes, and that they rebuild the snapshots to `max_error` of their norm."""
    verify_modes(a, result, with_mass, center_rows=bool(center))
    a = a - a.mean(axis=1, keepdims=True) if center else a
    rest, norm = (
        np.sqrt(np.vdot(x, datasets.mass_matrix(len(a)) @ x if with_mass else x))
        for x in (a - result.U * result.S @ result.Vh, a)
    )
    unit = testing.roundoff(a.dtype)
    within("the modes are too few", {"rest": rest / norm / unit}, {"rest": max_error / unit})


def verify_stack(a: Array, result: Any) -> None:
    """Every value against NumPy's, and the vectors of about fifty of the matrices."""
    (u, s, vh), exact = result, np.linalg.svd(a, compute_uv=False)
    values = (abs(s - exact) / exact[:, :1]).max() / testing.roundoff(a.dtype)
    for i in range(0, len(a), len(a) // 50 + 1):
        errors = testing.svd_errors(a[i], u[i], s[i], vh[i], s[i])._replace(values=values)
        meets_contract("svd is wrong on a stack", a.dtype, a.shape[-1], **errors._asdict())


def verify_qr(a: Array, result: Any, with_mass: bool = False) -> None:
    (q, r), unit = result, testing.roundoff(a.dtype)
    u = _defect(q.astype(float), True, a.dtype) / unit if with_mass else testing.orthogonality(q)
    miss = testing.residuals(a, q, np.triu(r, a.shape[1] - len(r)))[0]
    meets_contract(f"qr is wrong at shape {a.shape}", a.dtype, len(r), u=u, columns=miss)


def verify_against(a: Array, basis: Array, result: Any) -> None:
    verify_qr(a, (np.hstack([basis, result.Q]), np.vstack([result.C, result.R])))


def verify_solution(a: Array, b: Array, x: Array, cond: float = 1) -> None:
    """One step of refinement in float64 shows the error, to within the condition of `a`."""
    wide = a.astype(float, copy=False)
    step = np.linalg.solve(wide.T @ wide, wide.T @ (b - wide @ x))
    error = float(np.linalg.norm(step) / np.linalg.norm(x)) / testing.roundoff(a.dtype)
    within(f"a fit of shape {a.shape} is wrong", {"x": error}, {"x": SOLUTION_LIMIT * cond})


def verify_regression(x: Array, y: Array, model: Any) -> None:
    design = np.column_stack([x, np.ones_like(y)])
    verify_solution(design, y, np.append(model.coef_, model.intercept_))


def agree(ours: Any, theirs: Any, tolerance: float) -> None:
    if not np.allclose(ours, theirs, tolerance, tolerance * np.median(abs(np.asarray(theirs)))):
        raise ArithmeticError(f"a result is wrong: it is over {tolerance:g} from its reference")


def verify_stacked_solutions(a: Array, b: Array, result: Any) -> None:
    agree(result.x, np.linalg.pinv(a) @ b, 1e-11)


class Leading:
    """The k leading singular values of a real matrix, by default centred, to about 2⁻⁵³.

    They are Rayleigh quotients of LAPACK's eigenvectors, or for a sparse matrix of ARPACK's, whose
    error is of second order.
    """

    def __init__(self, x: Any, k: int, center: bool = True, scale: bool = False) -> None:
        self.dtype, self.shape = x.dtype if x.dtype.kind == "f" else np.dtype(float), x.shape
        self.matrix = peers.centred(x.astype(float)) if center else x.astype(float)
        if scale:
            # Each column is summed on its own, so that NumPy adds its squares pairwise.
            self.matrix /= [column.std() or 1 for column in self.matrix.T]
        tall = self.matrix if x.shape[0] >= x.shape[1] else self.matrix.T
        n = tall.shape[1]
        if isinstance(x, np.ndarray):
            v = scipy.linalg.eigh(tall.T @ tall, subset_by_index=(n - k, n - 1))[1]
        else:
            v = scipy.sparse.linalg.svds(tall, k, tol=1e-6, random_state=0)[2].T
        # The rows are made contiguous, so that NumPy adds them pairwise.
        squares = [(y.T.astype(np.longdouble, order="C") ** 2).sum(axis=1) for y in (tall @ v, v)]
        self.values = np.sort(np.sqrt(squares[0] / squares[1]))[::-1]

    def error(self, s: Array) -> float:
        """The worst relative error, in units of the matrix's roundoff."""
        return float((abs(s / self.values - 1)).max()) / testing.roundoff(self.dtype)

    def verify(self, s: Array, vh: Array, cond: float) -> None:
        unit, v = testing.roundoff(self.dtype), vh.T.astype(float)
        limits = testing.contract(self.dtype, min(self.shape), cond)._asdict()
        limits["values"] += 2.0**-50 * cond / unit
        s = s.astype(float)
        residual = self.matrix.T @ (self.matrix @ v) / s - v * s
        # Along the leading vectors, the residual magnifies the rounding of v by s[0] / s.
        outside = residual - v @ (v.T @ residual)
        norms = np.maximum(*(np.linalg.norm(x, axis=0) for x in (outside, residual * s / s[0])))
        errors = {"values": self.error(s), "columns": norms.max() / s[0] / unit}
        within(f"the components of a matrix of shape {self.shape} are wrong", errors, limits)


_last_reference: list[Any] = [None, None, None]


def _reference(x: Any, *settings: Any) -> Leading:
    """A reference takes long to make, so the last one is kept for the next row."""
    if _last_reference[0] is not x or _last_reference[1] != settings:
        _last_reference[:] = x, settings, Leading(x, *settings)
    return _last_reference[2]


def verify_leading(a: Array, result: Any) -> None:
    Leading(a, len(result.S), center=False).verify(result.S, result.Vh, result.info.cond)
    verify_modes(a, result)


def verify_repeated(x: Any, result: Any) -> None:
    """Checks the centred SVD of datasets.REPEATED_COUNTS against that of its first block."""
    block, s = x[: x.shape[0] // datasets.COPIES], result.S.astype(float) / np.sqrt(datasets.COPIES)
    Leading(block, len(s)).verify(s, result.Vh, result.info.cond)


def verify_fit(x: Any, model: Any) -> None:
    """Checks a fitted PCA, or a TruncatedSVD, which has no mean."""
    s, center, scale = model.singular_values_, hasattr(model, "mean_"), vars(model).get("scale")
    # To be asked for the condition would make Lanczos's method form a summary after all.
    cond = model.info_.cond if isinstance(x, np.ndarray) else 1
    _reference(x, len(s), center, bool(scale)).verify(s, model.components_, cond)


def verify_transform(x: Array, result: tuple[Any, Array]) -> None:
    model, scores = result
    rows = peers.centred(x[: len(scores)].astype(float), getattr(model, "mean_", 0.0))
    exact = rows @ model.components_.T.astype(float)
    error = abs(scores - exact).max() / abs(exact).max() / testing.roundoff(x.dtype)
    meets_contract("the scores are wrong", x.dtype, min(x.shape), columns=error)


def verify_fit_transform(x: Any, result: tuple[Any, Array]) -> None:
    verify_fit(x, result[0])
    verify_transform(x, result)


def verify_eof(values: Array, result: Any) -> None:
    (field, areas), s = datasets.on_the_globe(values), result.singular_values.values
    rows = np.nan_to_num((field * areas**0.5).values.reshape(len(values), -1))
    within("eof is wrong", {"values": Leading(rows, len(s)).error(s)}, {"values": 256})


def pca_error(k: int, x: Any, center: bool = True) -> Callable[[Any], float]:
    """For a fitted model, which may come with its scores; in units of u."""
    exact = _reference(x, k, center, False)
    return lambda fit: exact.error((fit[0] if isinstance(fit, tuple) else fit).singular_values_)


def pod_error(rtol: float, a: Array) -> Callable[[Any], float]:
    """The worst relative error of a value, against Rayleigh quotients in extended precision."""
    _, s, vh = np.linalg.svd(np.linalg.qr(a, "r"))
    v = vh[: np.count_nonzero(s > rtol * s[0])].astype(np.longdouble)
    exact = np.sqrt(((v @ a.T) ** 2).sum(axis=1) / (v**2).sum(axis=1))
    return lambda result: max(abs(float(x / y - 1)) for x, y in zip(result[1], exact, strict=False))


def projection_error(a: Array) -> Callable[[Any], float]:
    """The share of the matrix's norm that lies outside the span of the modes."""

    def error(result: Any) -> float:
        basis = np.linalg.qr(result[0])[0]
        return float(np.linalg.norm(a - basis @ (basis.T @ a)) / np.linalg.norm(a))

    return error


def exact_pca_error(x: Array) -> Callable[[Any], float]:
    """For all the components of a mirrored matrix, in units of u."""
    rows = x[: datasets.DISTINCT_ROWS]
    exact = testing.exact_singular_values(rows) * np.sqrt(len(x) // len(rows))
    return lambda model: testing.value_error(model.singular_values_, exact)


def exact_solution_error(a: Array, b: Array) -> Callable[[Any], float]:
    """For least squares on a mirrored matrix: the relative error of x, in units of u."""
    flint, rows = require("flint", "bench"), slice(datasets.DISTINCT_ROWS)
    with flint.ctx.workprec(256):
        left, right = flint.arb_mat(a[rows].tolist()), flint.arb_mat(b[rows, None].tolist())
        x = (left.transpose() * left).solve(left.transpose() * right)
        exact = np.array([e.mid().str(25, radius=False) for e in x.entries()], np.longdouble)
    unit = np.linalg.norm(exact) * testing.roundoff(a.dtype)
    return lambda result: float(np.linalg.norm(result[0] - exact) / unit)
