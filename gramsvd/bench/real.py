"""The SVD of users' own matrices, with hundreds of columns, beside LAPACK's."""

from functools import partial

import numpy as np

from gramsvd import svd
from gramsvd.bench import checks, contests, datasets, figures, memory
from gramsvd.bench.figures import Work
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session

GROUP = "real data"
SETS = [
    datasets.MINILM,
    datasets.MINILM.double,
    datasets.NORMALISED,
    datasets.SHIFTED_MNIST,
    datasets.MNIST.double,
    datasets.SCALED_MNIST,
    datasets.BURGERS.double,
    datasets.BURGERS.double.sized(10000, 1000),
    datasets.BURGERS,
    datasets.DESIGN.double,
    datasets.LOG_COUNTS.sized(15000, 1000),
]
SYNTHETIC = {
    Spec(4000, 500, "float64"): 1.2,
    Spec(8000, 1000, "float64"): 1.2,
    Spec(4000, 500, "float64", 1e6): 0.5,
    Spec(8000, 1000, "float64", 1e6): 0.5,
    Spec(1000, 500, "float64"): 0.5,
    Spec(20000, 256, "complex128"): 2.5,
    Spec(131072, 768): 3,
}

report = figures.report


def _factor_memory(spec: Spec) -> Row:
    """With so few rows, and U given, all that a call allocates is for the n x n stage."""
    a = spec.make()
    used, result = memory.peak(partial(svd, a, out=np.ones_like(a)))
    checks.verify(a, result)
    return {"runs": [used / spec.n**2], "unit": " n^2 bytes"}


def run(session: Session) -> list[Row]:
    works = [
        Work(data.name, partial(contests.svd, session, data.make), group=GROUP)
        for data in datasets.fitted(session, SETS)
    ]
    for spec, limit in zip(map(session.sized, SYNTHETIC), SYNTHETIC.values(), strict=True):
        works.append(Work(spec.name, partial(contests.svd, session, spec.make, sample=True), limit))
    hard, plain = (
        session.sized(Spec(3000, 400, "float64", 1e6)),
        session.sized(Spec(6000, 500, "float64")),
    )
    works += [
        Work(f"{hard.name}, gejsv only", partial(contests.svd, session, hard.make, ["gejsv"]), 1.5),
        Work(f"qr, {plain.name}", partial(contests.qr, session, plain), 1),
        Work(f"lstsq, {plain.name}", partial(contests.lstsq, session, plain), 1),
    ]
    for spec in (session.sized(Spec(2048, 1024, "float64", cond)) for cond in (1, 1e6)):
        measure = partial(memory.in_new_process, _factor_memory, spec)
        works.append(Work(f"memory, {spec.name}", measure, 100, at_most=True))
    return figures.measure(session, works, {GROUP: (1.5, 0.6)})
