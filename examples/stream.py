"""The principal directions of a stream, with a checkpoint that a later run carries on from.

Run it as: python stream.py [checkpoint.npz]
The checkpoint is kept only if a file is named.
"""

import sys
from pathlib import Path

import numpy as np

import gramsvd

checkpoint = Path(sys.argv[1]) if len(sys.argv) > 1 else None
gram = gramsvd.Gram(center=True)
if checkpoint and checkpoint.exists():
    gram = gramsvd.Gram.load(checkpoint)

rng = np.random.default_rng(gram.n_rows)
for _ in range(20):
    readings = 1e6 + rng.standard_normal((10_000, 3)) * [3, 2, 1]
    gram.update(readings)
    if checkpoint:
        gram.save(checkpoint)

_, s, vh = gram.svd()
print(f"{gram.n_rows} rows, with spreads {(s / np.sqrt(gram.n_rows - 1)).round(1)}")
if not checkpoint:
    print(f"To keep a checkpoint, run: python {sys.argv[0]} checkpoint.npz")
