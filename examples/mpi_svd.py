"""The SVD of a matrix whose rows are split across MPI ranks.

Run it as: mpiexec -n 2 python mpi_svd.py
"""

import numpy as np
from mpi4py import MPI

import gramsvd

comm = MPI.COMM_WORLD
rng = np.random.default_rng(comm.rank)
own_rows = rng.standard_normal((100_000 * (comm.rank + 1), 3)) * [3, 2, 1]

u, s, vh = gramsvd.svd(own_rows, comm=comm)  # u holds this rank's rows; all ranks share s and vh

rows = comm.allreduce(len(u))
if comm.rank == 0:
    print(f"{rows} rows, with spreads {(s / np.sqrt(rows)).round(1)}")
