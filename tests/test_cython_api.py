"""What other Cython code links to."""

import ctypes
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from checks import ROOT, assert_same_bits

import gramsvd
from gramsvd import cython_api, testing

MATRIX = "int64_t, int64_t"  # a shape, or a pair of strides
TYPED = {
    "svd": f"int (T const *, {MATRIX}, {MATRIX}, int64_t, T *, {MATRIX}, T *, T *, {MATRIX}, int, "
    "Info *)",
    "gram": f"int (T const *, {MATRIX}, {MATRIX}, int, int, Summary **)",
    "factor": f"int (Summary const *, T const *, {MATRIX}, int64_t, T *, T *, {MATRIX}, int, "
    "Product **, Info *)",
    "multiply": f"int (Product const *, T const *, int64_t, {MATRIX}, int64_t, T *, {MATRIX}, int)",
}
# Compiled code depends on these. Add to them, and never change one.
SIGNATURES = {
    **{f"{name}_f32": text.replace("T ", "float ") for name, text in TYPED.items()},
    **{f"{name}_f64": text.replace("T ", "double ") for name, text in TYPED.items()},
    "status_message": "char const *(int)",
    "summary_add": "int (Summary *, Summary const *)",
    "summary_free": "void (Summary *)",
    "product_free": "void (Product *)",
    "needs_polish": "int (Product const *)",
    "polish": "int (Summary const *, int, Product **)",
}


def test_the_exported_signatures_are_pinned():
    exported = {
        name: re.sub("struct __pyx_t_7gramsvd_10cython_api_", "", repr(capsule).split('"')[1])
        for name, capsule in cython_api.__pyx_capi__.items()
    }
    assert exported == SIGNATURES


@pytest.mark.parametrize(
    ("name", "code", "word"),
    [
        ("OK", 0, "no error"),
        ("NOT_FINITE", 1, "NaN"),
        ("OVERFLOWED", 2, "too large"),
        ("NO_MEMORY", 3, "memory"),
        ("BAD_ARGUMENT", 4, "does not fit"),
        ("NEEDS_PRECISION", 5, "double-double"),
        ("NO_CONVERGENCE", 6, "broke down"),
        ("BAD_KERNELS", 7, "GRAMSVD_KERNELS"),
        ("BAD_THREADS", 8, "GRAMSVD_NUM_THREADS"),
    ],
)
def test_the_status_codes_are_pinned_and_mean_the_same_to_the_core(name, code, word):
    with open(os.path.join(gramsvd.get_include(), "gramsvd", "cython_api.pxd")) as file:
        assert f"    {name} = {code}" in file.read()
    (library,) = Path(gramsvd.__file__).parent.glob("_core/libgramsvd.*")
    message = ctypes.CDLL(str(library)).gs_status_message
    message.restype = ctypes.c_char_p
    assert word in message(code).decode()


@pytest.mark.slow
def test_a_downstream_package_builds_and_runs_on_two_threads(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    build, source = tmp_path / "build", ROOT / "examples" / "downstream"
    subprocess.run(["meson", "setup", build, source], check=True, cwd=tmp_path)
    subprocess.run(["meson", "compile", "-C", build], check=True, cwd=tmp_path)
    monkeypatch.syspath_prepend(build)
    import lowrank

    def check(cond):
        single = testing.paper_matrix(9000, 12, cond)[::-1, ::2]
        *triplets, rank = lowrank.leading(single, 4)
        assert rank == 6
        assert_same_bits(triplets, gramsvd.svd(single, k=4))
        double = testing.paper_matrix(3000, 12, cond, dtype=float)
        errors = testing.svd_errors(double, *lowrank.in_stages(double), exact[cond])
        assert np.less_equal(errors, testing.contract(float, 12, cond)).all()

    exact = {
        cond: testing.exact_singular_values(testing.paper_matrix(3000, 12, cond, dtype=float))
        for cond in (1, 1e4, 1e12)
    }
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(check, list(exact) * 4))
    with pytest.raises(ValueError, match="NaN"):
        lowrank.leading(np.full((9, 2), np.nan, np.float32), 1)
    with pytest.raises(ValueError, match="does not fit"):
        lowrank.leading(np.ones((9, 2), np.float32), 3)
