"""The matrix that a NumPy user really has: float64, with correlated columns."""

from functools import partial

from gramsvd.bench import contests, figures
from gramsvd.bench.figures import Work
from gramsvd.bench.matrices import Spec
from gramsvd.bench.session import Row, Session

# Each group's target for its geometric mean, and its rows per column, widths and conditions.
GROUPS = {
    "svd, 8 rows a column": (1, [(8, 200, 1e6), (8, 500, 1e2), (8, 1000, 1e4)]),
    "svd, 100 rows a column": (2, [(100, 200, 1e6), (100, 300, 1e2), (100, 500, 1e4)]),
    "qr": (1.5, [(100, 200, 1e2), (30, 500, 1e6), (10, 1000, 1e4)]),
    "lstsq": (1, [(10, 200, 1e2), (10, 500, 1e2), (10, 1000, 1e2)]),
}

report = figures.report


def _contest(session: Session, group: str, spec: Spec) -> Row:
    if group == "qr":
        return contests.qr(session, spec, with_mkl=True)
    if group == "lstsq":
        return contests.lstsq(session, spec)
    return contests.svd(session, spec.make, sample=True)


def run(session: Session) -> list[Row]:
    works = [
        Work(
            f"{group.partition(',')[0]}, {x.name}",
            partial(_contest, session, group, x),
            group=group,
        )
        for group, (_, cells) in GROUPS.items()
        for x in (session.sized(Spec(rows * n, n, "float64", cond)) for rows, n, cond in cells)
    ]
    return figures.measure(session, works, {name: (x[0], None) for name, x in GROUPS.items()})
