"""The three stages in order, for rows that may be anywhere."""

from dataclasses import replace
from time import perf_counter

from gramsvd._core.runtime import NeedsPrecision
from gramsvd._jobs import Factors, Job, PolishJob
from gramsvd._rows import Rows


def _factor(job: Job, rows: Rows) -> Factors:
    start, passes = perf_counter(), 1
    try:
        found = rows.factor(job)
    except NeedsPrecision:
        passes = 2
    if passes == 2:
        found = rows.factor(replace(job, precise=True))
    found.info.passes = passes
    found.info.seconds["gram"] = perf_counter() - start - found.info.seconds["factor"]
    return found


def run(job: Job, rows: Rows) -> Factors:
    found = _factor(job, rows)
    product, info = found.product, found.info
    while product is not None:
        start = perf_counter()
        rows = rows.multiply(product)
        info.seconds["multiply"] += perf_counter() - start
        info.passes += 1
        if not product.polish:
            found.tall = rows.result()
            break
        polish = _factor(PolishJob(), rows)
        product = polish.product
        info.passes += polish.info.passes
        for stage, seconds in polish.info.seconds.items():
            info.seconds[stage] += seconds
    return found
