"""A stack that the core cannot take at one go, matrix by matrix."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gramsvd._core.job import Found
from gramsvd._matrix import Matrix
from gramsvd._results import stack_infos
from gramsvd._rows.problem import Answer, Problem
from gramsvd._types import real_type


def _small_results(problem: Problem, k: int) -> dict[str, np.ndarray]:
    job, dtype, n = problem.job, problem.dtype, problem.a.columns
    layouts = {
        "s": (job.goal == "svd", (k,), real_type(dtype)),
        "vh": (job.goal == "svd" and job.vectors, (k, n), dtype),
        "r": (job.goal == "qr", (k, n), dtype),
        "mean": (job.center, (n,), np.result_type(dtype, np.float64)),
        "scale": (job.scale, (n,), np.dtype(np.float64)),
    }
    return {
        name: np.empty((*problem.a.stack, *shape), kind)
        for name, (wanted, shape, kind) in layouts.items()
        if wanted
    }


def member(problem: Problem, index: tuple[int, ...], out: Matrix | None = None) -> Problem:
    weights = problem.weights
    return replace(
        problem,
        a=problem.a.member(index),
        weights=weights if weights is None or weights.ndim == 1 else weights[index],
        out=out and out.member(index),
        overwrite=False,
    )


def gathered(problem: Problem, each: Iterable[Found]) -> Found:
    """From what was found for each matrix, in C order."""
    shape, small, infos = problem.a.stack, _small_results(problem, problem.tall_columns()), []
    for index, found in zip(np.ndindex(shape), each, strict=True):
        infos.append(found.info)
        for name, array in small.items():
            array[index] = getattr(found, name)
    return replace(Found(stack_infos(infos, shape)), **small)  # type: ignore[arg-type]


def solve(problem: Problem, solve_one: Callable[[Problem], Answer]) -> Answer:
    job, shape = problem.job, problem.a.stack
    tall = problem.destination(problem.tall_columns()) if job.tall else None
    if problem.out is not None or problem.overwrite:
        # A bad matrix late in the stack must be found before an early one is overwritten.
        for index in np.ndindex(shape):
            solve_one(replace(member(problem, index), job=replace(job, tall=False)))
    each = (solve_one(member(problem, index, tall)).found for index in np.ndindex(shape))
    return Answer(problem, gathered(problem, each), tall and tall.data)
