"""A weighted regression on batches that are each read once, with its standard errors.

Run it as: python streamed_regression.py [figure.png]
The figure is saved only if a file is named.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import gramsvd

rng = np.random.default_rng(0)
gram = gramsvd.Gram(center=True)  # centring fits the intercept
rows, slopes, errors = [], [], []
for _ in range(20):
    x, noise = rng.standard_normal((10_000, 3)), rng.uniform(0.5, 5, 10_000)
    y = 5 + x @ [2, -1, 0.02] + noise * rng.standard_normal(10_000)
    fit = gram.update(np.column_stack([x, y]), weights=noise**-2).lstsq(targets=1)
    rows.append(gram.n_rows)
    slopes.append(fit.x[2, 0])
    errors.append(fit.standard_errors[2, 0])

print(f"{gram.n_rows} rows: intercept {fit.intercept[0]:.1f}, slopes {fit.x[:, 0].round(1)}")

figure = Figure(layout="constrained")
axes = figure.subplots()
axes.errorbar(rows, slopes, 2 * np.array(errors), fmt="o", label="Estimate ± 2 standard errors")
axes.axhline(0.02, color="black", label="True slope")
axes.set(xlabel="Rows seen", ylabel="Third slope", title="A small effect emerges from the noise")
axes.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    print(f"To save the figure, run: python {sys.argv[0]} figure.png")
