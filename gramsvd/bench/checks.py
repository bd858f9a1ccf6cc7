"""The checks that a result deserves its time. Each raises if it does not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg

from gramsvd import testing
from gramsvd._types import Array, working_type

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


def verify_stack(a: Array, result: Any) -> None:
    """Every value against NumPy's, and the vectors of about fifty of the matrices."""
    (u, s, vh), exact = result, np.linalg.svd(a, compute_uv=False)
    limits = testing.contract(a.dtype, a.shape[-1], 1)._asdict()
    values = (abs(s - exact) / exact[:, :1]).max() / testing.roundoff(a.dtype)
    for i in range(0, len(a), len(a) // 50 + 1):
        errors = testing.svd_errors(a[i], u[i], s[i], vh[i], s[i])._replace(values=values)
        within(f"svd is wrong on a stack of shape {a.shape}", errors._asdict(), limits)


def verify_qr(a: Array, result: Any) -> None:
    q, r = result
    errors = {"u": testing.orthogonality(q), "columns": testing.residuals(a, q, np.triu(r))[0]}
    limits = testing.contract(a.dtype, a.shape[1], 1)._asdict()
    within(f"qr is wrong on a matrix of shape {a.shape}", errors, limits)


def verify_solution(a: Array, b: Array, x: Array, cond: float = 1) -> None:
    """One step of refinement in float64 shows the error, to within the condition of `a`."""
    wide = a.astype(float, copy=False)
    step = np.linalg.solve(wide.T @ wide, wide.T @ (b - wide @ x))
    error = float(np.linalg.norm(step) / np.linalg.norm(x)) / testing.roundoff(a.dtype)
    within(f"a fit of shape {a.shape} is wrong", {"x": error}, {"x": SOLUTION_LIMIT * cond})


class Leading:
    """The k leading singular values of a real matrix less its column means, to about 2⁻⁵³.

    They are Rayleigh quotients of LAPACK's eigenvectors, whose error is of second order.
    """

    def __init__(self, x: Any, k: int) -> None:
        self.dtype, self.shape = working_type(x.dtype), x.shape
        self.centred = (x if isinstance(x, np.ndarray) else x.toarray()).astype(float)
        self.centred -= self.centred.mean(axis=0)
        tall = self.centred if x.shape[0] >= x.shape[1] else self.centred.T
        n = tall.shape[1]
        v = scipy.linalg.eigh(tall.T @ tall, subset_by_index=(n - k, n - 1))[1][:, ::-1]
        # Rows are contiguous here, so that NumPy adds them pairwise.
        images, v = ((y.T.astype(np.longdouble, order="C") ** 2).sum(axis=1) for y in (tall @ v, v))
        self.values = np.sqrt(images / v)

    def error(self, s: Array) -> float:
        """The worst relative error, in units of the matrix's roundoff."""
        return float((abs(s / self.values - 1)).max()) / testing.roundoff(self.dtype)

    def verify(self, s: Array, vh: Array, cond: float) -> None:
        unit, v = testing.roundoff(self.dtype), vh.T.astype(float)
        limits = testing.contract(self.dtype, min(self.shape), cond)._asdict()
        limits["values"] += 2.0**-50 * cond / unit
        residual = self.centred.T @ (self.centred @ v) - v * s.astype(float) ** 2
        errors = {
            "values": self.error(s),
            "columns": np.linalg.norm(residual, axis=0).max() / float(s[0]) ** 2 / unit,
        }
        within(f"the components of a matrix of shape {self.shape} are wrong", errors, limits)
