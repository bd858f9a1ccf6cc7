"""What this installation is, and what it runs on."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import scipy

from gramsvd import _threadpool
from gramsvd._core import runtime

__version__ = version("gramsvd")

_threadpool.register()


def configuration() -> dict[str, str]:
    blas = getattr(scipy.__config__, "CONFIG", {}).get("Build Dependencies", {}).get("blas", {})
    return {
        "gramsvd": __version__,
        "kernels": runtime.kernels(),
        "available": ", ".join(runtime.available_kernels()),
        "threads": str(runtime.default_threads()),
        "BLAS": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
    }


def show_config() -> None:
    """Prints the version, the kernel set in use, the default number of threads and the BLAS.

    ``GRAMSVD_KERNELS`` chooses the set: ``avx512``, ``avx2``, ``neon``, ``generic`` or ``blas``.
    The threads come from threadpoolctl, then ``GRAMSVD_NUM_THREADS``, then ``OMP_NUM_THREADS``,
    then the cores that the process may use.
    """
    for name, value in configuration().items():
        print(f"{name + ':':<11}{value}")


def get_include() -> str:
    """The folder to give Cython as ``-I``, so that ``cimport gramsvd.cython_api`` works."""
    return str(Path(__file__).parent.parent)
