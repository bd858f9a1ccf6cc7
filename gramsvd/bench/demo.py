"""The SVD of every 8 x 8 patch of a photograph, beside SciPy's."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

from gramsvd import svd, testing
from gramsvd.bench import machine, peers, plots
from gramsvd.bench.checks import verify
from gramsvd.bench.matrices import patches, photograph
from gramsvd.bench.session import Session
from gramsvd.bench.table import number, render
from gramsvd.bench.timing import race


def run(output: Path) -> None:
    plots.image_format(output)
    image = photograph()
    a = patches(image)
    print(machine.report(machine.describe()), end="\n\n", flush=True)
    result = svd(a)
    verify(a, result)
    exact = peers.gejsv(a.astype(np.float64))[1]
    theirs = {"SciPy": peers.SVDS["gesdd"](peers.by_columns(a))}
    session = Session(Namespace(quick=False, runs=None))
    times, lines = race(session, {"gramsvd": partial(svd, a), **theirs}, a.nbytes), []
    for name, (u, s, vh) in {"gramsvd": result, "SciPy": theirs["SciPy"]()}.items():
        errors = testing.svd_errors(a, u, s, vh, exact)
        lines.append([name, number(times[name].seconds * 1e3), *map(number, errors)])
    title = (
        f"All {len(a):,} patches, as a {len(a)} x 64 float32 matrix; errors in units of roundoff"
    )
    print(render(title, ["", "ms", "values", "U^T U", "V^T V", "columns", "rows"], lines))
    plots.draw_demo(image, result.S, result.Vh, output)
    print(f"gramsvd was {times['SciPy'].seconds / times['gramsvd'].seconds:.1f} times faster.")
    print(f"The spectrum and the leading patterns are in {output}.")
