"""The arrays that have an entry or a row for each row of the matrix: b and the weights."""

import math
from typing import Any

import numpy as np

from gramsvd import _matrix
from gramsvd._input import chunks, sparse
from gramsvd._input import weights as _weights
from gramsvd._input.arguments import Names
from gramsvd._input.containers import computed, in_memory, is_dask, is_sparse, labels, recognise
from gramsvd._input.stored import Stored
from gramsvd._matrix import Matrix, with_known_sizes
from gramsvd._rows.rows import Rows
from gramsvd._types import working_type


def attach_right_side(rows: Rows, value: Any, names: Names) -> None:
    b = recognise(np.zeros(()) if value is None else value, names.b)
    if rows.a.stack:
        _attach_stacked_side(rows, in_memory(b, names.b), names)
        return
    if len(b.shape) not in (1, 2):
        raise np.linalg.LinAlgError(
            f"{names.b} is {len(b.shape)}-dimensional; pass a vector or a matrix"
        )
    if rows.a.lazy or type(b) is not np.ndarray:
        lazy = _stays_lazy(rows, b)
        b = _at_hand(b, rows.a, names.b) if lazy is None else lazy
    a = rows.a
    if b.shape[0] != a.rows and a.is_counted:
        raise np.linalg.LinAlgError(
            f"{names.a} has {a.rows} rows and {names.b} has {b.shape[0]}; they must agree"
        )
    rows.b = Matrix(b, names.b).labelled(labels(value))
    rows.dtype = working_type(a.dtype, b.dtype)


class StackedVectors(Matrix):
    """One right-hand side for each matrix of a stack."""

    __slots__ = ()

    @property
    def is_vector(self) -> bool:
        return True


def _attach_stacked_side(rows: Rows, b: Any, names: Names) -> None:
    """b holds vectors if it has one axis, or one fewer than a and their shape."""
    a = rows.a = rows.a.counted()
    vectors = b.ndim == 1 or b.shape == (*a.stack, a.rows)
    sides = b[..., None] if vectors else b
    try:
        if sides.shape[-2:-1] != (a.rows,):
            raise ValueError
        sides = np.broadcast_to(sides, (*a.stack, *sides.shape[-2:]))
    except ValueError:
        raise np.linalg.LinAlgError(
            f"{names.a} is a stack of shape {(*a.stack, a.rows, a.columns)}, and {names.b} has "
            f"shape {b.shape}; pass the shape {(*a.stack, a.rows)}, or that with one more axis for "
            "several targets"
        ) from None
    rows.b = (StackedVectors if vectors else Matrix)(sides, names.b)
    rows.dtype = working_type(a.dtype, b.dtype)


def _at_hand(b: Any, a: Matrix, name: str) -> Any:
    """b in a form that can be sliced beside a. It is loaded only if there is no other way."""
    b = computed(b, name)
    if is_sparse(b) and b.ndim == 2:
        csr = sparse.checked(b, name).read()
        if math.prod(b.shape) * b.dtype.itemsize <= _matrix.BLOCK_BYTES:
            return csr.toarray()
        # Its slices are dense, a block at a time.
        return Stored(csr, name, b.shape, b.dtype, library="scipy")
    # Only these can be read by Dask's threads and sent to its processes.
    stays = isinstance(b, Stored) and (
        not a.lazy or b.library in ("zarr", *_matrix.IN_THIS_PROCESS)
    )
    return b if stays or isinstance(b, np.ndarray) else in_memory(b, name)


def attach_weights(rows: Rows, value: Any, names: Names, deferred: bool) -> None:
    """With `deferred`, a bad weight is reported once the rows before these are counted."""
    weights, rows.weights_name = recognise(value, names.weights), names.weights
    is_column = is_dask(weights) and weights.shape[1:] == (1,) and not rows.a.stack
    if is_column and isinstance(weights._meta, np.ndarray):
        weights = weights[:, 0]
    may_stay = weights.ndim == 1 and not rows.a.stack
    if may_stay and (lazy := _stays_lazy(rows, weights)) is not None:
        if rows.a.is_counted:
            _weights.check_shape(lazy.shape, rows.a, names.weights)
        rows.weights = lazy
        return
    rows.a = rows.a.counted()
    rows.weights = _weights.loaded(weights, rows.a, names.weights)
    rows.flaw = _weights.find_bad_weight(rows.weights, names.weights)
    if rows.flaw and not deferred:
        raise rows.flaw.error()


def _stays_lazy(rows: Rows, other: Any) -> Any:
    """`other` as a Dask array that can be lined up with a, or None. Either may cost a pass."""
    if not rows.a.lazy:
        return None
    if is_dask(other):
        other = chunks.with_known_columns(other)
        if chunks.match_as_they_are(rows.a.data, other):
            return other
    rows.a = rows.a.counted()
    is_tall = rows.a.rows >= rows.a.columns
    return with_known_sizes(other) if is_dask(other) and is_tall else None


def line_up(rows: Rows) -> None:
    """Cuts the other Dask arrays where a is cut."""
    a, b = rows.a.data, rows.b

    def cut(other: Any) -> Any:
        return chunks.beside(a, with_known_sizes(other) if known else other)

    known = rows.a.is_counted
    if b is not None and is_dask(b.data):
        rows.b = Matrix(cut(b.data), b.name).labelled(b.labels)
    if is_dask(rows.weights):
        rows.weights = cut(rows.weights)
