"""The arrays that have an entry or a row for each row of the matrix: b and the weights."""

from typing import Any

import numpy as np

from gramsvd._input import chunks, sparse
from gramsvd._input import weights as _weights
from gramsvd._input.arguments import Names
from gramsvd._input.containers import in_memory, is_dask, is_sparse, labels, recognise
from gramsvd._input.stored import Stored
from gramsvd._matrix import Matrix, with_known_sizes
from gramsvd._rows.problem import Problem
from gramsvd._types import working_type


def attach_right_side(problem: Problem, value: Any, names: Names) -> None:
    b = recognise(np.zeros(()) if value is None else value, names.b)
    if len(b.shape) not in (1, 2):
        raise np.linalg.LinAlgError(
            f"{names.b} is {len(b.shape)}-dimensional; pass a vector or a matrix"
        )
    if problem.a.lazy or type(b) is not np.ndarray:
        if is_sparse(b) and b.ndim == 2:
            b = sparse.checked(b, names.b).data
        lazy = _stays_lazy(problem, b)
        # Only Zarr's arrays can be read by Dask's threads and sent to its processes.
        stays = isinstance(b, np.ndarray) or (
            isinstance(b, Stored) and (not problem.a.lazy or b.library == "zarr")
        )
        b = lazy if lazy is not None else b if stays else in_memory(b, names.b)
    a = problem.a
    if b.shape[0] != a.rows and a.is_counted:
        raise np.linalg.LinAlgError(
            f"{names.a} has {a.rows} rows and {names.b} has {b.shape[0]}; they must agree"
        )
    problem.b = Matrix(b, names.b).labelled(labels(value))
    problem.dtype = working_type(a.dtype, b.dtype)


def attach_weights(problem: Problem, value: Any, names: Names, deferred: bool) -> None:
    """With `deferred`, a bad weight is reported once the rows before these are counted."""
    weights, problem.weights_name = recognise(value, names.weights), names.weights
    if is_dask(weights) and weights.shape[1:] == (1,) and not problem.a.stack:
        weights = weights[:, 0]
    if weights.ndim == 1 and (lazy := _stays_lazy(problem, weights)) is not None:
        if problem.a.is_counted:
            _weights.check_shape(lazy.shape, problem.a, names.weights)
        problem.weights = lazy
        return
    problem.a = problem.a.counted()
    problem.weights = _weights.loaded(weights, problem.a, names.weights)
    problem.flaw = _weights.find_bad_weight(problem.weights, names.weights)
    if problem.flaw and not deferred:
        raise problem.flaw.error()
    if problem.weights.ndim > 1:
        _weights.check_stack(problem)


def _stays_lazy(problem: Problem, other: Any) -> Any:
    """`other` as a Dask array that can be lined up with a, or None. Either may cost a pass."""
    if not problem.a.lazy:
        return None
    if is_dask(other):
        other = chunks.with_known_columns(other)
        if chunks.match_as_they_are(problem.a.data, other):
            return other
    problem.a = problem.a.counted()
    is_tall = problem.a.rows >= problem.a.columns
    return with_known_sizes(other) if is_dask(other) and is_tall else None


def line_up(problem: Problem) -> None:
    """Cuts the other Dask arrays where a is cut."""
    a, b = problem.a.data, problem.b

    def cut(other: Any) -> Any:
        return chunks.beside(a, with_known_sizes(other) if known else other)

    known = problem.a.is_counted
    if b is not None and is_dask(b.data):
        problem.b = Matrix(cut(b.data), b.name).labelled(b.labels)
    if is_dask(problem.weights):
        problem.weights = cut(problem.weights)
