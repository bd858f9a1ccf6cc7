"""The compiled core: thin wrappers over the C library, and over SciPy's BLAS and LAPACK."""

from importlib import import_module
from importlib.util import find_spec

if find_spec(f"{__name__}.runtime") is None:
    raise ImportError(
        f"gramsvd was imported from its source folder ({__path__[0]}), which holds no compiled "
        "code; install it with `pip install .`, then start Python in another folder or with -P"
    )

import_module(f"{__name__}.blas")  # lends BLAS to the C library
