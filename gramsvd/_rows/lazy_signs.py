"""The sign convention for the transpose of a Vh that is too large for memory, and stays lazy."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from dask.base import compute
from dask.delayed import delayed

from gramsvd._types import Array

# An entry this small cannot decide the sign of a unit vector. It shows what became of that sign.
WITNESS = 2.0**-60


def _contenders(block: Array) -> tuple[Array, Array]:
    """The rows that might hold the entry which decides the sign of some column, and their values.

    Such an entry is nearly the largest of its column, and larger than all before it.
    """
    sizes = abs(block)
    records = np.diff(np.maximum.accumulate(sizes), axis=0, prepend=-1) > 0
    rows = np.flatnonzero((records & (sizes >= 0.99 * sizes.max(axis=0, initial=0))).any(axis=1))
    return rows, block[rows]


def _signed(block: Array, signs: Array, fixed: list[tuple[Array, Array]], block_id: Any) -> Array:
    block, (rows, values) = block * signs, fixed[block_id[0]]
    block[rows] = values  # these have the imaginary parts that are exactly 0
    return block


def with_fixed_signs(v: Any, fix_signs: Callable[[Array], None]) -> Any:
    """Shows `fix_signs` only the rows of `v` that matter to it. Finding those costs a pass."""
    rows, values = zip(*compute(*map(delayed(_contenders), v.to_delayed().ravel())), strict=True)
    contenders = np.vstack([*values, np.full((1, v.shape[1]), WITNESS, v.dtype)])
    fix_signs(contenders)
    *pieces, witness = np.split(contenders, list(accumulate(map(len, rows))))
    fixed = list(zip(rows, pieces, strict=True))
    return v.map_blocks(partial(_signed, signs=witness / WITNESS, fixed=fixed), meta=v._meta)
