"""Rows that are centred by their own means. The core does that to dense ones as it reads them."""

from typing import Any

import numpy as np

from gramsvd._core import transposed
from gramsvd._matrix import Moments
from gramsvd._rows.sparse import core_view


def changed(block: Any, row_change: int, threads: int | None) -> Any:
    """A block as the passes take it, given what they are to do to each row."""
    view = core_view(block)
    if not row_change or isinstance(view, np.ndarray) or not view.shape[1]:
        return view
    return transposed.standardized(view, None, True, row_change > 1, threads)[0]


def moments(block: Any, row_change: int, threads: int | None) -> Moments:
    """Each row's mean and scale, which are NaN if it is not finite."""
    (m, n), scales = block.shape, row_change > 1
    if not n:
        return np.zeros(m, np.result_type(block.dtype, float)), np.ones(m) if scales else None
    return transposed.standardized(core_view(block), None, True, scales, threads, True)[1:]


def joined(parts: tuple[Moments, ...]) -> Moments:
    mean, scale = (
        None if each[0] is None else each[0] if len(each) == 1 else np.concatenate(each)
        for each in zip(*parts, strict=True)
    )
    return mean, scale
