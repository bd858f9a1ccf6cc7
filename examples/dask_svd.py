"""The SVD of a Dask array. With a `distributed.Client` open, the same code runs on its workers.

Run it as: python dask_svd.py
"""

import dask.array as da
import numpy as np

import gramsvd

a = da.random.default_rng(0).standard_normal((400_000, 3), chunks=(50_000, -1)) * np.array(
    [3, 2, 1]
)

u, s, vh = gramsvd.svd(a)  # s and vh are NumPy arrays; u is lazy
leverage = (u**2).sum(axis=1)

print(f"{len(a)} rows, with spreads {(s / np.sqrt(len(a))).round(1)}")
print(f"The leverages add up to {leverage.sum().compute():.6f}")
