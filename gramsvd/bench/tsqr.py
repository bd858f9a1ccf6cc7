"""The paper's rival: tall-skinny QR over a binary tree of ranks, then Jacobi on R."""

from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import lapack

from gramsvd._types import Array
from gramsvd.bench.peers import gejsv

Reflectors: TypeAlias = tuple[Array, Array]

PANEL = 32


def triangle(a: Array) -> tuple[Reflectors, Array]:
    v, t, _ = lapack.sgeqrt(min(PANEL, a.shape[1]), a)
    return (v, t), np.triu(v[: a.shape[1]])


def expand(reflectors: Reflectors, top: Array) -> Array:
    """Q times `top`."""
    c = np.zeros(reflectors[0].shape, np.float32, "F")
    c[: len(top)] = top
    return lapack.sgemqrt(*reflectors, c, overwrite_c=True)[0]


def svd(blocks: list[Array], comm: Any) -> tuple[list[Array], Array, Array]:
    """`blocks` are this rank's float32 rows, in Fortran order. U comes in the same blocks."""
    leaves, triangles = zip(*map(triangle, blocks), strict=True)
    own, r = triangle(np.vstack(triangles))
    merges, step = [], 1
    while step < comm.size and not comm.rank & step:
        if comm.rank + step < comm.size:
            reflectors, r = triangle(np.vstack([r, comm.recv(source=comm.rank + step)]))
            merges.append((comm.rank + step, reflectors))
        step *= 2
    if comm.rank:
        comm.send(r, dest=comm.rank - step)
        top, s, vh = comm.recv(source=comm.rank - step)
    else:
        top, s, vh = gejsv(r)
    for partner, reflectors in reversed(merges):
        top, theirs = np.vsplit(expand(reflectors, top), 2)
        comm.send((theirs, s, vh), dest=partner)
    return list(map(expand, leaves, np.vsplit(expand(own, top), len(blocks)))), s, vh
