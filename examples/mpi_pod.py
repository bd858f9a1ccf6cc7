"""The POD of snapshots that lie in one file each, with the points split across MPI ranks.

Run it as: mpiexec -n 2 python mpi_pod.py
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

import gramsvd

comm, x = MPI.COMM_WORLD, np.linspace(0, 1, 20_001)

folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
files = [folder / f"step{j:03}.npy" for j in range(100)]
if comm.rank == 0:  # in place of a solver
    for file, t in zip(files, np.linspace(0, 1, len(files)), strict=True):
        np.save(file, np.exp(-50 * (x - t) ** 2))
comm.barrier()

own = slice(len(x) * comm.rank // comm.size, len(x) * (comm.rank + 1) // comm.size)
snapshots = np.column_stack([np.load(file, mmap_mode="r")[own] for file in files])


def times_mass(v: NDArray[np.float64]) -> NDArray[np.float64]:
    """Linear elements, so each rank needs one row from either neighbour."""
    ends, wall = comm.allgather((v[:1], v[-1:])), np.zeros_like(v[:1])
    before = ends[comm.rank - 1][1] if comm.rank > 0 else wall
    after = ends[comm.rank + 1][0] if comm.rank < comm.size - 1 else wall
    padded = np.concatenate([before, v, after])
    return (padded[:-2] + 4 * v + padded[2:]) * x[1] / 6


shape = len(snapshots), len(snapshots)
mass = LinearOperator(shape, matvec=times_mass, matmat=times_mass, dtype=np.float64)
modes, s, _ = gramsvd.svd(snapshots, rtol=1e-10, inner_product=mass, comm=comm)

error = abs(comm.allreduce(modes.T @ times_mass(modes)) - np.eye(len(s))).max()
if comm.rank == 0:
    print(f"{len(s)} modes, orthonormal in the mass matrix: {error < 1e-13}")
    shutil.rmtree(folder)
