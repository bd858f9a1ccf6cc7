from collections.abc import Callable

from gramsvd._core.job import Found, Job
from gramsvd._core.job import Step as Step
from gramsvd._core.passes import Sparse, Summary
from gramsvd._types import Array, DType

class Plan:
    def __init__(
        self,
        job: Job,
        dtype: DType,
        threads: int | None,
        *,
        final: bool = False,
        no_thin_pass: bool = False,
        deflate: Array | None = None,
    ) -> None: ...
    @property
    def step(self) -> Step: ...
    @property
    def found(self) -> Found | None: ...
    @property
    def summary(self) -> Summary | None: ...
    def advance(
        self, summary: Summary, head: Array | None = None, head_weights: Array | None = None
    ) -> Step: ...

def in_memory(
    job: Job,
    a: Array | Sparse,
    dtype: DType,
    threads: int | None,
    *,
    b: Array | None = None,
    weights: Array | None = None,
    tall: Array | Callable[[int], Array] | None = None,
    tall_is_new: bool = False,
    deflate: Array | None = None,
) -> Found: ...
def fix_signs(vh: Array, u: Array, threads: int | None) -> None: ...
