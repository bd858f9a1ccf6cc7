"""A stack that the core cannot take at one go, matrix by matrix."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from gramsvd._core.job import AnyJob, Outcome
from gramsvd._core.results import Fit
from gramsvd._drivers import memory
from gramsvd._results import stack_infos
from gramsvd._rows.rows import Output
from gramsvd._rows.source import Source

# These fields of a result have no axes for a stack.
UNSTACKED = ("info", "tall", "summary", "c", "basis", "weak_columns", "weak_rcond")


def solve(
    job: AnyJob[Outcome], rows: Source, solve_one: Callable[[Any, Source], Outcome]
) -> Outcome:
    a, shape, each = rows.a, rows.a.stack, []
    if not all(shape):
        empty = rows.holding(np.empty((*shape, a.rows, a.columns), rows.dtype))
        empty.b, empty.weights, empty.out = rows.b, rows.weights, Output()
        result = memory.solve(job, empty)
        result.tall = rows.delivered(result.tall) if job.tall else None
        return result

    def factor(member: Source) -> Any:
        each.append(solve_one(job, member))
        return each[-1].tall

    # A bad matrix late in the stack must be found before an early one is overwritten.
    if not job.tall or rows.out.holds_users_data:
        checking: Any = replace(job, **{"tall": False} if job.tall else {})
        each = [solve_one(checking, rows.member(index)) for index in np.ndindex(shape)]
    tall = None
    if job.tall:
        each.clear()
        tall = rows.stacked(job.count(rows.weighted_rows(), a.columns) or 0, factor)
    result = replace(each[0], info=stack_infos([one.info for one in each], shape), tall=tall)
    for name in {field.name for field in fields(result)}.difference(UNSTACKED):
        values = np.array([getattr(one, name) for one in each])
        setattr(result, name, values.reshape(*shape, *values.shape[1:]))
    if isinstance(result, Fit):
        weak = {column for one in each for column in one.weak_columns}  # type: ignore[attr-defined]
        result.weak_columns, result.weak_rcond = tuple(sorted(weak)), 0.0
    return result
