"""Chooses how a job runs: across ranks, on Dask, or in this process."""

from dataclasses import replace
from typing import Any

import numpy as np

from gramsvd import _wide
from gramsvd._core import factor
from gramsvd._core.runtime import NotFinite
from gramsvd._driver import run
from gramsvd._input import Request, as_array, check_columns, check_dimensions, is_dask, working_type
from gramsvd._jobs import Factors, Job, LstsqJob, QrJob, SvdJob
from gramsvd._matrix import Matrix
from gramsvd._output import destination
from gramsvd._results import stack_infos
from gramsvd._rows.local import LocalRows
from gramsvd._rows.mpi import MpiRows


def open_rows(request: Request, name: str = "a") -> Any:
    """One matrix that is not split across ranks, as it stands."""
    if is_dask(request.a) or is_dask(request.b):
        from gramsvd._rows.dask import DaskRows

        return DaskRows.open(request, name)
    return LocalRows.open(request, name)


def perform(job: Job, request: Request) -> Factors:
    if request.comm is not None:
        return run(job, MpiRows.open(job, request))
    job.check()
    request.check(job.tall)
    if isinstance(job, LstsqJob) or is_dask(request.a):
        return _one_matrix(job, open_rows(request))

    a = as_array(request.a, "a")
    check_dimensions(a.shape, "a", stacks=True)
    m, n = a.shape[-2:]
    check_columns(min(m, n))
    dtype, columns = working_type(a.dtype), job.tall_columns(m, n)
    tall = destination(a, columns, dtype, request.out, request.overwrite_a) if job.tall else None
    if len(a.shape) > 2:
        return _stack(job, request, a, tall)
    plain = type(a) is np.ndarray and m >= n and request.out is None
    if plain and isinstance(job, SvdJob) and job.method == "auto":
        return _svd_in_one_call(job, request, a, tall)
    return _one_matrix(job, _member(request, a, tall, ()))


def _svd_in_one_call(job: SvdJob, request: Request, a: Any, u: Any) -> Factors:
    """The commonest case, where a small matrix would spend longer in Python than in C."""
    dtype = working_type(a.dtype)
    s, vh = small = job.allocate(a.shape[0], a.shape[1], dtype)
    u_is_new = u is not None and u.flags.owndata
    try:
        info = factor.whole_svd(a, dtype, u, u_is_new, s, vh, request.threads)
    except NotFinite:
        raise _member(request, a, None, ()).bad_entry(slice(0, len(a))).error() from None
    return Factors(small, None, info, u)


def _member(request: Request, a: Any, tall: Any, index: tuple[int, ...]) -> LocalRows:
    out = None if tall is None else Matrix(tall, "out", index)
    matrix = Matrix(a, "a", index)
    return LocalRows(matrix, working_type(a.dtype), request.threads, request.progress, out=out)


def _one_matrix(job: Job, rows: Any) -> Factors:
    if isinstance(rows, LocalRows) and rows.a.rows < rows.a.columns:
        if isinstance(job, SvdJob):
            return _wide.svd(job, rows)
        if isinstance(job, QrJob):
            return _wide.qr(job, rows)
        if isinstance(job, LstsqJob) and rows.a.columns > _wide.MAX_SUMMARY_COLUMNS:
            return _wide.lstsq(job, rows)
    return run(job, rows)


def _stack(job: Job, request: Request, a: Any, tall: Any) -> Factors:
    shape = tuple(a.shape[:-2])
    if request.out is not None or (request.overwrite_a and job.tall):
        # A bad matrix late in the stack must be found before an early one is overwritten.
        for index in np.ndindex(shape):
            _one_matrix(replace(job, tall=False), _member(request, a, None, index))
    small = job.allocate(a.shape[-2], a.shape[-1], working_type(a.dtype), shape)
    infos = []
    for index in np.ndindex(shape):
        found = _one_matrix(job, _member(request, a, tall, index))
        infos.append(found.info)
        for whole, part in zip(small, found.small, strict=True):
            if whole is not None:
                whole[index] = part
    return Factors(small, None, stack_infos(infos, shape), tall)
