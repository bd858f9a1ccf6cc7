"""PCA of a sparse matrix of counts, such as genes in cells. Centring never makes it dense.

Run it as: python sparse_pca.py [figure.png]
The figure is saved only if a file is named.
"""

import sys

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

from gramsvd.sklearn import PCA

rng = np.random.default_rng(0)
rates = rng.gamma(0.3, 0.3, (4, 400))  # four types of cell
blocks = [scipy.sparse.csr_array(rng.poisson(rate, (2000, 400)), dtype="f") for rate in rates]
counts = scipy.sparse.vstack(blocks, format="csr")
counts.data = np.log1p(counts.data)

pca = PCA(10)
scores = pca.fit_transform(counts)
strong = np.count_nonzero(pca.explained_variance_ > 2 * pca.explained_variance_[-1])
print(f"{strong} of {pca.n_components_} components stand above the noise")

figure = Figure(layout="constrained")
axes = figure.subplots()
axes.scatter(scores[:, 0], scores[:, 1], s=2, c=np.repeat(range(4), 2000))
axes.set(xlabel="First component", ylabel="Second component", title="Cells, coloured by type")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    print(f"To save the figure, run: python {sys.argv[0]} figure.png")
