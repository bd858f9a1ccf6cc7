"""The principal directions of a stream, with a checkpoint that a later run carries on from.

Run it as: python stream.py checkpoint.npz
"""

import sys
from pathlib import Path

import numpy as np

import gramsvd

checkpoint = Path(sys.argv[1])
gram = gramsvd.Gram.load(checkpoint) if checkpoint.exists() else gramsvd.Gram(center=True)

rng = np.random.default_rng(gram.n_rows)
for _ in range(20):
    readings = 1e6 + rng.standard_normal((10_000, 3)) * [3, 2, 1]
    gram.update(readings)
    gram.save(checkpoint)

_, s, vh = gram.svd()
print(f"{gram.n_rows} rows, with spreads {(s / np.sqrt(gram.n_rows - 1)).round(1)}")
