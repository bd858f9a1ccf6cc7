"""A stack that the core cannot take at one go, matrix by matrix."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gramsvd._core.job import FIT_FIGURES, Found
from gramsvd._matrix import Matrix, of_member
from gramsvd._results import stack_infos
from gramsvd._rows.problem import Answer, Problem
from gramsvd._rows.wide import goes_by_rows
from gramsvd._types import real_type


def _small_results(problem: Problem, k: int) -> dict[str, np.ndarray]:
    job, dtype, n = problem.job, problem.dtype, problem.a.columns
    real, double, fits = real_type(dtype), np.result_type(dtype, np.float64), job.goal == "lstsq"
    p, moments = problem.b.columns if problem.b else 0, problem.a.rows if job.center_rows else n
    layouts: dict[str, tuple[Any, tuple[int, ...], Any]] = {
        "s": (job.goal != "qr", (k,), real),
        "vh": (job.goal == "svd" and job.vectors, (k, n), dtype),
        "r": (job.goal == "qr", (k, n), dtype),
        "mean": ((job.center and not fits) or job.center_rows, (moments,), double),
        "scale": (job.scale, (moments,), float),
        "norm": (True, (), float),
        "rest": (True, (), float),
        "rank": (fits, (), int),
        "x": (fits, (n, p), dtype),
        "standard_errors": (fits, (n, p), real),
        "residuals": (fits, (p,), real),
        "intercept": (fits and job.center, (p,), dtype),
        "figures": (fits, (FIT_FIGURES, p), float),
        "factor": (job.inference and goes_by_rows(problem), (k, n + 1), double),
    }
    return {
        name: np.zeros((*problem.a.stack, *shape), kind)
        for name, (wanted, shape, kind) in layouts.items()
        if wanted
    }


def member(problem: Problem, index: tuple[int, ...], out: Matrix | None = None) -> Problem:
    return replace(
        problem,
        a=problem.a.member(index),
        b=problem.b and Matrix(np.asarray(problem.b.data[index]), problem.b.name),
        weights=of_member(problem.weights, index),
        out=out and out.member(index),
        overwrite=False,
    )


def gathered(problem: Problem, each: Iterable[Found]) -> Found:
    """From what was found for each matrix, in C order."""
    shape, small, infos = problem.a.stack, _small_results(problem, problem.tall_columns()), []
    weak: set[int] = set()
    for index, found in zip(np.ndindex(shape), each, strict=True):
        infos.append(found.info)
        weak.update(found.weak_columns)
        for name, array in small.items():
            if (part := getattr(found, name)) is not None and np.size(part):
                array[index] = part
    return replace(Found(stack_infos(infos, shape), weak_columns=(*sorted(weak),)), **small)  # type: ignore[arg-type]


def solve(problem: Problem, solve_one: Callable[[Problem], Answer]) -> Answer:
    job, shape = problem.job, problem.a.stack
    tall = problem.destination(problem.tall_columns()) if job.tall else None
    if problem.out is not None or problem.overwrite:
        # A bad matrix late in the stack must be found before an early one is overwritten.
        for index in np.ndindex(shape):
            solve_one(replace(member(problem, index), job=replace(job, tall=False)))
    each = (solve_one(member(problem, index, tall)).found for index in np.ndindex(shape))
    return Answer(problem, gathered(problem, each), tall and tall.data)
