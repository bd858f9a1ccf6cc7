"""Which way rows go that this process can read: whole, by blocks, by matrices or transposed."""

from dataclasses import replace

from gramsvd._rows import memory, stack, wide
from gramsvd._rows.blocks import BlockRows
from gramsvd._rows.problem import Answer, Problem
from gramsvd._rows.staging import staging


def rows(problem: Problem) -> BlockRows:
    return BlockRows(problem)


def solve_by_rows(problem: Problem) -> Answer:
    return wide.solve_tall(problem)


def solve(problem: Problem) -> Answer:
    if not problem.staged or problem.out is None:
        return solve_directly(problem)
    with staging(problem.out, problem.dtype) as staged:
        found = solve_directly(replace(problem, out=staged, out_is_new=True)).found
    return Answer(problem, found, problem.out.data)


def solve_directly(problem: Problem) -> Answer:
    """Where `out` may be written while the rows are read."""
    a, goal = problem.a, problem.job.goal
    if wide.goes_by_rows(problem):
        if not a.stack:
            return wide.solve_tall(problem)
        return memory.solve_stack(problem) or stack.solve(problem, solve_directly)
    if a.stack and not (goal == "svd" and wide.is_plain(problem) and memory.can_serve(problem)):
        return stack.solve(problem, solve_directly)
    return {"svd": wide.svd, "qr": wide.qr, "lstsq": wide.lstsq}[goal](problem)
