"""Other people's thin SVDs. Each returns U, S and Vh, and leaves its argument alone."""

from collections.abc import Callable, Container
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from gramsvd._core import runtime
from gramsvd._types import Array
from gramsvd.bench.session import Session

Peer: TypeAlias = Callable[[Array], Any]

# The fastest of these in each cell is the one to beat.
RIVALS = ("gesdd", "gejsv", "MKL")


def gejsv(a: Array) -> tuple[Array, Array, Array]:
    """With JOBA=C, since SciPy's default discards small values."""
    routine = scipy.linalg.lapack.sgejsv if a.dtype == np.float32 else scipy.linalg.lapack.dgejsv
    s, u, v, work, _, failed = routine(a, joba=0, jobu=0, jobv=0, jobr=1, jobt=0, jobp=0)
    if failed:
        raise np.linalg.LinAlgError(f"gejsv failed with INFO={failed}")
    return u, s * (work[0] / work[1]), v.T


def numpy_gram(a: Array) -> tuple[Array, Array, Array]:
    """The paper's Algorithm 1, as anyone would write it."""
    wide = a.astype(np.result_type(a, np.float64), copy=False)
    with np.errstate(all="ignore"):
        squares, v = np.linalg.eigh(wide.conj().T @ wide)
        s, v = np.sqrt(abs(squares[::-1])).astype(a.real.dtype), v[:, ::-1].astype(a.dtype)
        return a @ (v / s), s, v.conj().T


def lapack(driver: Any) -> Peer:
    return partial(scipy.linalg.svd, full_matrices=False, check_finite=False, lapack_driver=driver)


def pytorch(session: Session) -> Any:
    """The module, with as many threads as gramsvd has, or None."""
    if not session.has("torch", "PyTorch's MKL"):
        return None
    torch = import_module("torch")
    torch.set_num_threads(runtime.default_threads())
    return torch


def available(session: Session, dtype: Any, names: Container[str] | None = None) -> dict[str, Peer]:
    peers: dict[str, Peer] = {
        "gesdd": lapack("gesdd"),
        "gesvd": lapack("gesvd"),
        "gejsv": gejsv,
        "NumPy": partial(np.linalg.svd, full_matrices=False),
        "NumPy Gram": numpy_gram,
    }
    peers = {name: peer for name, peer in peers.items() if names is None or name in names}
    if np.dtype(dtype).kind == "c" and peers.pop("gejsv", None):
        session.note("SciPy has no complex gejsv; skipped it")
    if (names is None or "MKL" in names) and (torch := pytorch(session)):
        peers["MKL"] = lambda a: torch.linalg.svd(torch.from_numpy(a), full_matrices=False)
        peers["MKL"](np.eye(64, dtype=dtype))  # its first call loads code, and may be its only turn
    return peers


def least_squares(a: Array, b: Array) -> dict[str, Callable[[], Any]]:
    solve = partial(scipy.linalg.lstsq, np.asfortranarray(a), b, check_finite=False)
    drivers: Any = "gelsd", "gelsy", "gelss"
    return {driver: partial(solve, lapack_driver=driver) for driver in drivers}


def on_matrix(peers: dict[str, Peer], a: Array) -> dict[str, Callable[[], Any]]:
    """LAPACK gets Fortran order, made outside the timing."""
    by_columns = np.asfortranarray(a)
    return {
        name: partial(peer, a if peer is numpy_gram else by_columns) for name, peer in peers.items()
    }
