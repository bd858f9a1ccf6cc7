"""scikit-learn's estimators, as fast as a Gram solver and as accurate as an SVD."""

from gramsvd._optional import require

require("sklearn", "sklearn")

from gramsvd.sklearn._pca import PCA, IncrementalPCA  # noqa: E402
from gramsvd.sklearn._regression import LinearRegression  # noqa: E402
from gramsvd.sklearn._ridge import Ridge, RidgeCV  # noqa: E402
from gramsvd.sklearn._truncated import TruncatedSVD  # noqa: E402

__all__ = ["PCA", "IncrementalPCA", "LinearRegression", "Ridge", "RidgeCV", "TruncatedSVD"]

# Pickles record a class's module, and must not depend on which private file holds it.
for _public in (IncrementalPCA, LinearRegression, PCA, Ridge, RidgeCV, TruncatedSVD):
    _public.__module__ = __name__
del _public
