"""The loop that serves the core's plan, for rows that the core cannot reach by itself."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, Protocol

from gramsvd._core.job import Found, Job
from gramsvd._core.passes import Product, Summary, projection
from gramsvd._core.plan import Plan, Step
from gramsvd._rows import row_moments
from gramsvd._rows.part import Part
from gramsvd._rows.problem import Answer, Problem
from gramsvd._rows.sparse import compressed
from gramsvd._types import Array


class Rows(Protocol):
    def summarize(self, step: Any) -> Part:
        """Makes the Gram pass that a `Step` or a `Pass` asks for."""

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Calls `function` with the problem of each run of rows, where those rows are."""

    def multiply(self, product: Product, weightless: Product | None = None) -> "Rows":
        """Returns the product's rows. A further product overwrites those."""

    def result(self) -> Any:
        """The array that holds these rows."""


class Planner:
    """A plan, with what has to wait until the rows are counted."""

    def __init__(self, problem: Problem, deflate: Array | None = None) -> None:
        self._problem, self._deflate, self._counted = problem, deflate, False
        self._multiplied = False
        self._plan = self._plan_for(problem.job)
        self.first_step: Step = self._plan.step

    def _plan_for(self, job: Job) -> Plan:
        problem = self._problem
        return Plan(job, problem.dtype, problem.threads, deflate=self._deflate)

    def advance(self, part: Part) -> Step:
        summary = part.summary()
        if not self._counted:
            self._counted = True
            job = self._problem.job_for(sum(part.stored), summary.rows)
            if job is not self._problem.job:
                self._plan = self._plan_for(job)
                return self._plan.step
        head = part.head
        if (
            head is not None and self._problem.a.sparse and not self._multiplied
        ):  # dense rows would be rounded otherwise
            head = row_moments.changed(
                compressed(head), self._problem.job.row_change, self._problem.threads
            )
        step = self._plan.advance(summary, head, part.head_weights)
        if step.product is not None and not self._multiplied:
            self._multiplied = True
            if sum(part.stored) > summary.rows:
                return replace(step, weightless=self._weightless_product())
        return step

    def _weightless_product(self) -> Product | None:
        """With missing rank, the plan's product reads only some of the columns. That is right for
        the rows that it has seen, but a row of weight 0 may lie outside their span."""
        problem, found = self._problem, self._plan.found
        assert found is not None
        if found.vh is None or found.info.rank == problem.a.columns:
            return None
        return projection(
            found.vh,
            problem.dtype,
            s=found.s,
            mean=found.mean,
            scale=found.scale,
            row_change=problem.job.row_change,
        )

    def found(self, seconds: dict[str, float]) -> Found:
        """`seconds` is what the passes took."""
        found = self._plan.found
        assert found is not None
        info = replace(found.info, seconds=found.info.seconds | seconds)
        return replace(
            found, info=info, summary=self._plan.summary if self._problem.job.rest else None
        )


def serve(problem: Problem, rows: Rows, deflate: Array | None = None) -> Answer:
    planner, seconds = Planner(problem, deflate), {"gram": 0.0, "multiply": 0.0}
    step, moments = planner.first_step, None
    while True:
        start = perf_counter()
        if step.product is not None:
            rows = rows.multiply(step.product, step.weightless)
            seconds["multiply"] += perf_counter() - start
        if step.request is None:
            tall = rows.result() if problem.job.tall else None
            found = planner.found(seconds)
            if moments:
                found.mean, found.scale = row_moments.joined(moments)
            return Answer(problem, found, tall)
        start = perf_counter()
        part = rows.summarize(step)
        seconds["gram"] += perf_counter() - start
        step, moments = planner.advance(part), moments or part.moments


def factor(job: Job, summary: Summary, threads: int | None = None) -> Found:
    """For rows that cannot be read again."""
    plan = Plan(job, summary.dtype, threads, final=True)
    plan.advance(summary)
    assert plan.found is not None
    plan.found.info.passes = 1
    return plan.found
