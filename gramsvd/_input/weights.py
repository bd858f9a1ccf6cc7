"""One finite number, not negative, for each row."""

from typing import Any

import numpy as np

from gramsvd._core.job import AnyJob
from gramsvd._input.containers import in_memory
from gramsvd._matrix import BadEntry, Matrix
from gramsvd._rows.rows import Rows
from gramsvd._types import Array


def check_shape(shape: tuple[int, ...], a: Matrix, name: str) -> None:
    if shape not in ((a.rows,), (*a.stack, a.rows)):
        each = f", or {(*a.stack, a.rows)} to differ among the matrices" if a.stack else ""
        raise ValueError(
            f"{name} has shape {shape}, and {a.name} has {a.rows} rows; pass one weight for each "
            f"row, in the shape {(a.rows,)}{each}"
        )


def loaded(value: Any, a: Matrix, name: str) -> Array:
    weights = in_memory(value, name)
    if weights.dtype.kind == "c":
        raise ValueError(f"{name} is complex; pass real numbers that are not negative")
    if weights.shape in ((a.rows, 1), (*a.stack, a.rows, 1)):
        weights = weights[..., 0]
    check_shape(weights.shape, a, name)
    return np.require(weights, np.float64, ["C", "A"])


def find_bad_weight(weights: Array, name: str) -> BadEntry | None:
    if not weights.size or (weights.min() >= 0 and weights.max() < np.inf):
        return None
    sound = (weights >= 0) & (weights < np.inf)
    *index, row = position = tuple(map(int, np.unravel_index(sound.argmin(), weights.shape)))
    remedy = "weights must be finite and not negative, and a weight of 0 leaves a row out"
    return BadEntry(name, tuple(index), row, (), str(weights[position]), remedy=remedy)


def check_stack(job: AnyJob[Any], rows: Rows) -> None:
    """The matrices of a stack must all give the same number of vectors."""
    if rows.weights.ndim < 2 or not (counts := np.count_nonzero(rows.weights, axis=-1)).size:
        return
    if rows.a.rows and not counts.all():
        index = ", ".join(map(str, np.unravel_index(counts.argmin(), counts.shape)))
        raise ValueError(
            f"every entry of weights[{index}] is zero; at least one weight must be positive"
        )
    if job.count(counts.min(), rows.a.columns) != job.count(counts.max(), rows.a.columns):
        hint = ", or give svd a k" if job.goal == "svd" else ""
        raise ValueError(
            f"the matrices have from {counts.min()} to {counts.max()} rows of nonzero weight, so "
            f"their factors differ in shape; pass them one at a time{hint}"
        )
