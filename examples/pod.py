"""The POD of a travelling pulse in a mass matrix, beside the method of snapshots.

Run it as: python pod.py [figure.png]
The figure is saved only if a file is named.
"""

import sys

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import gramsvd

x, t = np.linspace(0, 1, 20_001), np.linspace(0, 1, 100)
snapshots = np.exp(-50 * (x[:, None] - t) ** 2)
mass = scipy.sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(len(x), len(x))) * x[1] / 6

modes, s, _ = gramsvd.svd(snapshots, rtol=1e-14, inner_product=mass)
print(f"{len(s)} modes lie above 1e-14")
rough = np.sqrt(abs(np.linalg.eigvalsh(snapshots.T @ (mass @ snapshots))[::-1]))

figure = Figure(figsize=(10, 3.6), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(x, modes[:, :4], label=[f"mode {i}" for i in range(1, 5)])
left.set(xlabel="x", title="The leading modes")
left.legend(ncols=4, loc="lower center", fontsize="small")
left.margins(y=0.15)
numbers = np.arange(1, len(s) + 1)
right.semilogy(numbers, rough[: len(s)] / s[0], "x", color="C3", label="method of snapshots")
right.semilogy(numbers, s / s[0], ".", color="black", label="gramsvd")
right.set(xlabel="mode", ylabel="σ / σ₁", title="The spectrum")
right.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    print(f"To save the figure, run: python {sys.argv[0]} figure.png")
