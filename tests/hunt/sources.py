"""The forms in which gramsvd is given the rows. Each is a context that yields one of a matrix."""

from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import scipy.sparse

from gramsvd import _matrix


class Sliced:
    """Offers its rows only by slices, as an HDF5 dataset or a backed AnnData does."""

    def __init__(self, rows):
        self._rows, self.shape, self.dtype = rows, rows.shape, rows.dtype

    def __getitem__(self, key):
        return self._rows[key].copy()


def _three_blocks(a):
    """Blocks are normally far larger than these matrices. Sparse rows may get fewer or more."""
    return mock.patch.object(_matrix, "BLOCK_BYTES", (len(a) // 3 + 1) * a[0].nbytes)


def memory(a):
    return nullcontext(a)


def sparse(a):
    return nullcontext(scipy.sparse.csr_array(a))


@contextmanager
def mapped(a):
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, _three_blocks(a):
        np.save(path := Path(folder) / "a.npy", a)
        yield np.load(path, mmap_mode="r")


@contextmanager
def blocks(a):
    with _three_blocks(a):
        yield Sliced(a)


@contextmanager
def sparse_blocks(a):
    with _three_blocks(a):
        yield Sliced(scipy.sparse.csr_array(a))


SOURCES = {source.__name__: source for source in [memory, sparse, mapped, blocks, sparse_blocks]}
