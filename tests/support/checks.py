"""The contract as assertions, against references that gramsvd did not compute."""

import math
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import flint
import numpy as np
from scipy.linalg import lapack

import gramsvd
from gramsvd import testing

ROOT = Path(__file__).parents[2]
REAL = [np.float32, np.float64]
TYPES = [*REAL, np.complex64, np.complex128]

# The contract drops directions of B below "about 4e-15". Between these, either answer is right.
SURELY_KEPT, SURELY_DROPPED = 8e-15, 2e-15


@dataclass
class Reference:
    values: np.ndarray
    directions: np.ndarray  # the singular values of B

    @classmethod
    def exact(cls, a, repeats=1):
        """For `a`, or for a matrix with each of its rows `repeats` times."""
        values = testing.exact_singular_values(a) * np.sqrt(np.longdouble(repeats))
        return cls(values, testing.exact_singular_values(a, unit_columns=True))

    @classmethod
    def in_float64(cls, a):
        """For float32 with κ(B) up to 1e6, where dgejsv's error is under a hundredth of u."""
        a = a.astype(float)
        values, _, _, work, _, failed = lapack.dgejsv(a, joba=0, jobu=3, jobv=3)
        assert not failed
        unit = a / np.linalg.norm(a, axis=0)
        return cls(values * work[0] / work[1], np.linalg.svd(unit, compute_uv=False))

    def cond(self, rank=None):
        kept = self.directions[:rank]
        return float(kept[0] / kept[-1]) if len(kept) else 1.0


def gaussian(rng, shape, dtype):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def check_values(s, info, reference, extra=0.0):
    """Returns κ(B). `extra` times κ(B) is added to the limit."""
    directions, rank = reference.directions, info.rank
    assert (directions > SURELY_KEPT).sum() <= rank <= (directions > SURELY_DROPPED).sum()
    assert np.count_nonzero(s) == min(rank, len(s))
    assert (np.diff(s) <= 0).all()
    cond, u = reference.cond(rank), testing.roundoff(s.dtype)
    limit = testing.contract(s.dtype, len(directions), cond).values + extra * cond / u
    # Where a direction was dropped that was not zero, the contract is about a nearby matrix.
    if not directions[rank:].any():
        error = testing.value_error(s, reference.values)
        assert error <= limit
        assert error * u <= info.error_bound
        assert cond / 2 <= info.cond <= cond * 2
        if not rank or s[:rank][-1] >= np.finfo(s.dtype).tiny:
            assert info.error_bound <= 100 * limit * u
    return cond if not directions[rank:].any() else math.inf


def check_signs(vh):
    slack = 1 - math.sqrt(testing.roundoff(vh.dtype))
    for row in vh.astype(complex):
        lead = row[np.argmax(abs(row) >= slack * abs(row).max())]
        assert lead.real > 0
        assert lead.imag == 0


def check_svd(a, result=None, reference=None):
    """The whole contract, for a tall matrix."""
    u, s, vh = result = result or gramsvd.svd(a)
    m, n = a.shape
    assert (u.shape, s.shape, vh.shape) == ((m, n), (n,), (n, n))
    assert u.dtype == vh.dtype
    assert s.dtype == vh.real.dtype
    reference = reference or Reference.exact(a)
    limits = testing.contract(u.dtype, n, check_values(s, result.info, reference))
    errors = testing.svd_errors(a, u, s, vh, reference.values)
    assert errors.u <= limits.u
    assert errors.v <= limits.v
    assert errors.columns <= limits.columns
    assert errors.rows <= limits.rows
    check_signs(vh)
    return result


def check_qr(a, result=None):
    q, r = result = result or gramsvd.qr(a)
    m, n = a.shape
    assert (q.shape, r.shape) == ((m, min(m, n)), (min(m, n), n))
    assert q.dtype == r.dtype
    assert not np.tril(r, -1).any()
    assert (np.diag(r).real >= 0).all()
    assert not np.diag(r).imag.any()
    limits = testing.contract(q.dtype, min(m, n), 1)
    assert testing.orthogonality(q) <= limits.u
    assert testing.residuals(a, q, r)[0] <= limits.columns
    return result


def rational(a):
    rows = [[flint.fmpq(*x.as_integer_ratio()) for x in row] for row in a.tolist()]
    return flint.fmpq_mat(rows)


def rounded(matrix):
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in matrix.tolist()], float)


def centred_reference(a):
    """From the exactly centred rows, in 1200-bit arithmetic."""
    m, n = a.shape
    with flint.ctx.workprec(1200):
        stored = flint.acb_mat(a.astype(complex).tolist())
        ones = flint.acb_mat(m, 1, [1] * m)
        centred = stored - ones * (ones.transpose() * stored) / m
        gram = (centred.transpose().conjugate() * centred).mid()
        norms = [gram[j, j].real.sqrt() if gram[j, j].real > 0 else 1 for j in range(n)]
        unit = [[gram[i, j] / norms[i] / norms[j] for j in range(n)] for i in range(n)]

        def roots(matrix):
            squares = matrix.mid().eig(algorithm="approx")
            texts = [abs(z.real).mid().sqrt().str(25, radius=False) for z in squares]
            values = np.sort(np.array(texts, np.longdouble))[::-1]
            return np.where(values > values[0] * 1e-100, values, 0)

        return Reference(roots(gram), roots(flint.acb_mat(unit)))


def assert_same_bits(left, right):
    for x, y in zip(left, right, strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


def run_python(code, *arguments, timeout=120, **options):
    """Runs code in a new interpreter, and returns what it prints."""
    prelude = "import os, sys\nimport numpy as np\nimport gramsvd\n"
    command = [sys.executable, "-P", "-c", prelude + textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
