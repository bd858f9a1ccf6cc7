"""Our functions against SciPy's and PyTorch's, on one matrix each."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import gramsvd
from gramsvd._types import Array
from gramsvd.bench import checks, peers
from gramsvd.bench.figures import compare
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session


def svd(
    session: Session,
    make: Callable[[], Array],
    against: Sequence[str] = ("gesdd", "MKL"),
    sample: bool = False,
) -> Row:
    a = make()
    found = peers.available(session, a.dtype, against)
    check = partial(checks.verify, a, sample=sample)
    row = compare(session, a.nbytes, partial(gramsvd.svd, a), peers.on_matrix(found, a), check)
    return {**row, "m": a.shape[0], "n": a.shape[1], "dtype": a.dtype.name}


def qr(session: Session, spec: Spec, with_mkl: bool = False) -> Row:
    a = spec.make()
    theirs = partial(scipy.linalg.qr, np.asfortranarray(a), mode="economic", check_finite=False)
    rivals: dict[str, Callable[[], Any]] = {"geqrf": theirs}
    if with_mkl and (torch := peers.pytorch(session)):
        rivals["MKL"] = partial(torch.linalg.qr, torch.from_numpy(theirs.args[0]))
    ours, check = partial(gramsvd.qr, a), partial(checks.verify_qr, a)
    return compare(session, a.nbytes, ours, rivals, check)


def response(a: Array) -> Array:
    return a.sum(axis=1) + np.random.default_rng(1).standard_normal(len(a), a.dtype)


def lstsq(session: Session, spec: Spec, by_default: bool = False) -> Row:
    """Against SciPy's call as it stands, or else its fastest driver with no check of the input."""
    a = spec.make()
    b = response(a)
    return compare(
        session,
        a.nbytes,
        partial(gramsvd.lstsq, a, b),
        {"SciPy": partial(scipy.linalg.lstsq, a, b)} if by_default else peers.least_squares(a, b),
        lambda result: checks.verify_solution(a, b, result.x, spec.cond_b),
    )
