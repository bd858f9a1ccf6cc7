"""A wide matrix that the core cannot read by itself. Its plan is served from the transpose."""

import numpy as np

from gramsvd._core.job import AnyJob, Outcome
from gramsvd._core.plan import WidePlan
from gramsvd._core.results import Qr, Svd
from gramsvd._core.runtime import NotFinite
from gramsvd._drivers.serve import follow
from gramsvd._rows.source import Source
from gramsvd._rows.sparse import core_view


def solve(job: AnyJob[Outcome], rows: Source) -> Outcome:
    b, weights = rows.b.read() if rows.b else None, rows.weights
    plan = WidePlan(job, rows.dtype, rows.threads, (rows.a.rows, rows.a.columns), b, weights)
    try:
        result, product = follow(plan, rows.transposed())
        long_factor = product and product.completed(plan.finish, only_signs=isinstance(result, Svd))
        if product is None:
            plan.finish(None)
        if weights is not None and not weights.all():
            in_memory = np.asarray(long_factor) if job.tall else None
            for places, block in rows.take(weights == 0):
                plan.finish_weightless(core_view(block), places, in_memory)
    except NotFinite:
        raise rows.first_bad_entry(job.center).error() from None
    if isinstance(result, Svd) and long_factor is not None:
        result.vh = long_factor.T
    elif isinstance(result, Qr) and long_factor is not None:
        result.r = long_factor.T
    if job.tall:
        result.tall = rows.delivered(plan.short_factor())
    return plan.result
