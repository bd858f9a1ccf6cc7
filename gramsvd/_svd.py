"""The thin singular value decomposition."""

from typing import Any, Literal, overload

from gramsvd._dispatch import perform
from gramsvd._input import Request
from gramsvd._jobs import SvdJob
from gramsvd._results import SVDResult, warn_if_inaccurate, with_info
from gramsvd._types import Array


@overload
def svd(
    a: Any,
    full_matrices: bool = ...,
    compute_uv: Literal[True] = ...,
    *,
    k: int | None = ...,
    method: str = ...,
    out: Any = ...,
    overwrite_a: bool = ...,
    check_finite: bool = ...,
    threads: int | None = ...,
    comm: Any = ...,
    progress: bool = ...,
) -> SVDResult: ...


@overload
def svd(
    a: Any,
    full_matrices: bool = ...,
    compute_uv: bool = ...,
    *,
    k: int | None = ...,
    method: str = ...,
    out: Any = ...,
    overwrite_a: bool = ...,
    check_finite: bool = ...,
    threads: int | None = ...,
    comm: Any = ...,
    progress: bool = ...,
) -> Any: ...


def svd(
    a: Any,
    full_matrices: bool = False,
    compute_uv: bool = True,
    *,
    k: int | None = None,
    method: str = "auto",
    out: Any = None,
    overwrite_a: bool = False,
    check_finite: bool = True,
    threads: int | None = None,
    comm: Any = None,
    progress: bool = False,
) -> Any:
    """The thin SVD ``a = U @ diag(S) @ Vh``, as `numpy.linalg.svd(a, full_matrices=False)`.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        An array in any layout, a memory map, an h5py dataset, a Zarr array or a Dask array.
        float32, float64, complex64 and complex128 keep their type. float16 works in float32,
        and integers and booleans in float64.
    full_matrices : bool
        True is an error, unless `a` is square or no vectors are wanted.
    compute_uv : bool
        With False, only `S` is computed and returned.
    k : int, optional
        Keep the leading `k` triplets, and compute only those columns of `U`.
    method : {"auto", "jacobi", "gejsv", "cholesky", "eigh"}
        ``"auto"`` meets the accuracy contract on any input. The others are the paper's algorithm
        as written, for real matrices of full rank.
    out : array, optional
        Receives `U`, whose shape and type it must have. It may be on disk.
    overwrite_a : bool
        Let `U` reuse the memory of `a` where it can. Otherwise `a` is never written.
    check_finite : bool
        Accepted for SciPy's callers. The check costs nothing, and is always made.
    threads : int, optional
        The most threads to use. The result is the same bits for every value.
    comm : mpi4py communicator, optional
        Each rank passes its own rows, and gets its own rows of `U`.
    progress : bool
        Show a bar while reading from disk.

    Returns
    -------
    SVDResult
        ``U, S, Vh``, with ``.info``. `S` descends. In each row of `Vh`, the first entry within a
        factor 1 − √u of the largest magnitude is real and positive. For a Dask array, `U` is lazy.

    Raises
    ------
    ValueError
        If an entry is NaN or infinite. The message gives its position.
    OverflowError
        If a singular value is too large for the type.
    numpy.linalg.LinAlgError
        If a named method breaks down.

    Examples
    --------
    >>> a = np.array([[3, 0], [0, -2], [4, 0]], dtype=np.float32)
    >>> U, S, Vh = result = gramsvd.svd(a)
    >>> S
    array([5., 2.], dtype=float32)
    >>> result.info.rank
    2
    """
    wanted = bool(compute_uv)
    job = SvdJob(method, wanted, vectors=wanted, k=k, full_matrices=bool(full_matrices))
    found = perform(job, Request(a, None, out, overwrite_a, threads, comm, progress))
    warn_if_inaccurate(method, found.info)
    return with_info(SVDResult(found.tall, *found.small), found.info) if wanted else found.small[0]


def svdvals(
    a: Any,
    *,
    method: str = "auto",
    overwrite_a: bool = False,
    check_finite: bool = True,
    threads: int | None = None,
    comm: Any = None,
    progress: bool = False,
) -> Array:
    """The singular values of `a`, in descending order. The arguments are those of `svd`.

    Examples
    --------
    >>> gramsvd.svdvals(np.ones((8, 2)))
    array([4., 0.])
    """
    request = Request(a, None, None, overwrite_a, threads, comm, progress)
    found = perform(SvdJob(method, vectors=False), request)
    warn_if_inaccurate(method, found.info)
    return found.small[0]
