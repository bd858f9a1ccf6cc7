"""What users keep: saved and pickled accumulators, and pickled estimators."""

import io
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checks import TYPES, assert_same_bits
from numpy.testing import assert_allclose, assert_array_equal

from gramsvd import Gram, _gram_file, testing
from gramsvd.sklearn import PCA

# Files that a release wrote. They must open in every later one, and are never written again.
STORED = Path(__file__).parent / "stored"
STORED_ROWS = np.array([[3.0, 10], [-3, 10], [0, 12], [0, 8]])


@pytest.fixture
def saved(tmp_path):
    Gram(center=True).update(STORED_ROWS).save(tmp_path / "saved.npz")
    return tmp_path / "saved.npz"


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("center", [False, True])
def test_a_stored_gram_carries_on_with_the_same_bits(dtype, center, tmp_path):
    a = testing.paper_matrix(90, 11, 1e9, 1e9, dtype=dtype) * np.finfo(dtype).max ** 0.9
    gram = Gram(center).update(a[:50])
    gram.save(tmp_path / "no suffix")
    copies = [Gram.load(tmp_path / "no suffix"), pickle.loads(pickle.dumps(gram))]
    expected = gram.update(a[50:]).svd()
    for copy in copies:
        assert_same_bits(copy.update(a[50:]).svd(), expected)
    assert os.listdir(tmp_path) == ["no suffix"]


def test_an_empty_gram_can_be_stored(tmp_path):
    Gram(center=True).save(tmp_path / "empty")
    assert_array_equal(Gram.load(tmp_path / "empty").update(STORED_ROWS).mean, [0, 10])


def test_the_file_is_a_plain_npz_with_the_state_that_pickles_use(saved):
    state = Gram.load(saved).__getstate__()
    with np.load(saved, allow_pickle=False) as file:
        assert sorted(file) == sorted(state)
        assert file["version"] == state["version"] == 1
        assert_array_equal(file["gram"].sum(axis=0), [[18, 0], [0, 8]])


@pytest.mark.parametrize("name", ["gram-1.npz", "gram-1.pickle"])
def test_a_gram_from_each_release_opens(name):
    path = STORED / name
    gram = Gram.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    assert_allclose(gram.update(STORED_ROWS).svd().S, [6, 4], rtol=1e-15)
    assert_array_equal(gram.mean, [0, 10])


def test_an_estimator_from_each_release_opens():
    pca = pickle.loads((STORED / "pca-1.pickle").read_bytes())
    assert_allclose(pca.transform(STORED_ROWS), STORED_ROWS - [0, 10], atol=1e-15)
    assert pca.info_.rank == 2
    assert_allclose(pca.partial_fit(STORED_ROWS).singular_values_, [6, 4], rtol=1e-15)


def test_a_weighted_gram_is_stored_as_version_2(tmp_path):
    weights = [1.5, 1.5, 0.25, 0.25]
    Gram(center=True).update(STORED_ROWS, weights).save(tmp_path / "new.npz")
    for path in (tmp_path / "new.npz", STORED / "gram-2.npz"):
        assert _gram_file.read(path)["version"] == 2
        gram = Gram.load(path).update(np.add(STORED_ROWS, [0, 7.5]), [0.25] * 4)
        assert_allclose(gram.mean, [0, 10 + 7.5 / 4.5], atol=1e-15)
        assert_allclose(Gram.load(path).svd().S ** 2, [27, 2], rtol=1e-15)


@pytest.mark.parametrize("weight", [[0.0, 0.0], [-1.0, 0.0], [1.0, 2.0], [np.inf, 0.0], [1.0]])
def test_a_wrong_total_weight_is_refused(weight):
    state = {**_gram_file.read(STORED / "gram-2.npz"), "weight": np.array(weight)}
    with pytest.raises(ValueError, match=r"damaged.*weight"):
        Gram().__setstate__({**state, "sha256": np.array(_gram_file._digest(state))})


def test_a_stored_gram_keeps_the_labels_of_its_columns():
    gram, frame = (
        Gram.load(STORED / "gram-1-labels.npz"),
        pd.DataFrame(STORED_ROWS, columns=["x", "é"]),
    )
    with pytest.raises(ValueError, match="another order"):
        gram.update(frame[["é", "x"]])
    assert_allclose(gram.update(frame).svd().S, [6, 4], rtol=1e-15)


def test_a_stored_regression_opens():
    model = pickle.loads((STORED / "regression-1.pickle").read_bytes())
    model.partial_fit(STORED_ROWS, STORED_ROWS @ [2, -1] + 7)
    assert_allclose([*model.coef_, model.intercept_], [2, -1, 6], rtol=1e-14)


def test_a_file_that_was_compressed_afterwards_loads(tmp_path):
    Gram().update(np.eye(40)).save(tmp_path / "g.npz")
    np.savez_compressed(tmp_path / "small.npz", **np.load(tmp_path / "g.npz"))
    assert_array_equal(Gram.load(tmp_path / "small.npz").svd().S, np.ones(40))


def test_results_pickled_before_they_had_a_mean_or_an_intercept():
    svd = pickle.loads(b"cgramsvd\nSVDResult\n(NNNtR.")
    lstsq = pickle.loads(b"cgramsvd\nLstsqResult\n(NNNNtR.")
    assert (svd.mean, svd.scale, lstsq.intercept) == (None, None, None)


def test_a_newer_estimator_is_refused():
    with pytest.raises(ValueError, match="upgrade gramsvd"):
        PCA().__setstate__({**PCA().__getstate__(), "_gramsvd_version": 2})


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def run_out_of_space(file, **arrays):
        file.write(b"half")
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", run_out_of_space)
    with pytest.raises(OSError, match="no space"):
        Gram().update([[1.0]]).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_missing_folder_or_file_is_named(tmp_path):
    for call in (Gram().save, Gram.load):
        with pytest.raises(FileNotFoundError, match=r"nowhere/g\.npz"):
            call(tmp_path / "nowhere" / "g.npz")


def test_every_truncation_is_refused(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 7):
        saved.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="damaged"):
            Gram.load(saved)


def test_no_flipped_bit_changes_the_answer(saved):
    whole, expected, refused = saved.read_bytes(), Gram.load(saved).__getstate__(), 0
    for at in range(len(whole)):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ (1 << at % 8)]) + whole[at + 1 :])
        try:
            state = Gram.load(saved).__getstate__()
        except ValueError:
            refused += 1
        else:  # a time stamp, say
            assert_same_bits(state.values(), expected.values())
    assert refused > len(whole) / 2


def test_a_header_that_claims_an_absurd_size(saved):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (2, 10**8, 10**8)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    with pytest.raises(ValueError, match="too small to hold"):
        Gram.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade gramsvd"),
        ({"version": 3}, "version 3.*upgrade gramsvd"),
        ({"format": "other"}, "not a saved Gram"),
        ({"rows": -1}, "out of range"),
        ({"dtype": "int8"}, "out of range"),
        ({"exponent": np.zeros(3, int)}, "'gram'.*shape"),
        ({"gram": np.full((2, 2, 2), np.nan)}, "not finite"),
        ({"gram": np.array([print])}, "Object arrays"),
    ],
)
def test_a_well_formed_file_with_wrong_contents(saved, change, message):
    state = {**_gram_file.read(saved), **change}
    np.savez(saved, **{**state, "sha256": _gram_file._digest(state)})
    with pytest.raises(ValueError, match=message):
        Gram.load(saved)


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "other.npz", x=np.eye(2))
    np.save(tmp_path / "array.npy", np.eye(2))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a saved Gram"):
            Gram.load(path)


def test_an_altered_pickle_state_is_refused():
    state = Gram().update(STORED_ROWS).__getstate__()
    with pytest.raises(ValueError, match="checksum"):
        Gram().__setstate__({**state, "rows": np.array(5)})
