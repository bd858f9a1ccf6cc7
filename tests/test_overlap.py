"""Blocks of a file are read and written while the arithmetic on others goes on."""

import threading

import h5py
import numpy as np
import pytest
from checks import assert_same_bits

import gramsvd
from gramsvd._core import passes
from gramsvd._rows.overlap import overlapped


def test_the_next_block_is_read_during_the_work_and_no_further():
    read = [threading.Event() for _ in range(5)]

    def blocks():
        for index in range(4):
            read[index].set()
            yield index
        read[4].set()

    def work(index):
        assert read[index + 1].wait(10)
        assert not any(event.is_set() for event in read[index + 2 :])
        return -index

    assert list(overlapped(work, blocks())) == [0, -1, -2, -3]


def test_no_block_is_lost_when_no_thread_can_start(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(overlapped(abs, [-1, -2, -3])) == [1, 2, 3]


@pytest.fixture
def dataset(tmp_path, rng):
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        yield file.create_dataset("a", data=rng.standard_normal((300_000, 24)))


def test_a_file_gives_the_same_bits_with_and_without_overlap(dataset, monkeypatch):
    gram, places = passes.gram, set()

    def noting(*arguments, **options):
        places.add(threading.current_thread() is threading.main_thread())
        return gram(*arguments, **options)

    monkeypatch.setattr(passes, "gram", noting)
    alone = gramsvd.svd(dataset, center=True, threads=1)
    assert places == {True}
    out = dataset.file.create_dataset("u", dataset.shape, dataset.dtype)
    shared = gramsvd.svd(dataset, center=True, threads=3, out=out)
    assert places == {True, False}
    assert_same_bits([alone.U, alone.S], [out[:], shared.S])


def test_a_late_nan_is_named_and_leaves_no_thread(dataset):
    dataset[290_000, 5] = np.nan
    before = threading.active_count()
    with pytest.raises(ValueError, match=r"a\[290000, 5\] is nan"):
        gramsvd.svd(dataset, threads=2)
    assert threading.active_count() == before
