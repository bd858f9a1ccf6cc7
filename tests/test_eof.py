"""The modes of labelled fields."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gramsvd
from gramsvd.xarray import eof


def ocean(rng, times=20, dtype=float):
    coords = {"time": np.arange(times), "lat": np.float32([-90, -30, 0, 45]), "lon": np.arange(9)}
    values = 288 + rng.standard_normal((times, 4, 9)) * (1 + np.arange(9))
    values[:, 1:3, 2:4] = np.nan
    data = xr.DataArray(values.astype(dtype), coords, attrs={"units": "K"})
    return data, np.cos(np.deg2rad(data.lat))


@pytest.mark.parametrize("times", [20, 70])
def test_xeofs_on_a_masked_field(times, rng):
    from xeofs.single import EOF

    data, _ = ocean(rng, times)
    data = data.assign_coords(lat=[-60.0, -30, 0, 45])
    areas = np.cos(np.deg2rad(data.lat))
    ours, theirs = eof(data, k=4, weights=areas), EOF(4, use_coslat=True, solver="full")
    theirs.fit(data, "time")
    assert_allclose(ours.singular_values, theirs.singular_values(), 1e-11)
    assert_allclose(ours.explained_variance_ratio, theirs.explained_variance_ratio(), 1e-11)
    assert_allclose(abs(ours.modes * areas**0.5), abs(theirs.components()), atol=1e-10)


@pytest.mark.parametrize("times", [20, 70])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("center", "scale"), [(True, False), (False, False), (True, True), (False, True)]
)
def test_the_modes_are_orthonormal_and_rebuild_the_field(times, lazy, center, scale, rng):
    data, areas = ocean(rng, times)
    areas = areas + 0.1
    given = data.transpose("lat", "time", "lon")
    found = eof(
        given.chunk(time=8, lat=2) if lazy else given, center=center, scale=scale, weights=areas
    )
    rebuilt = (found.scores * found.modes).sum("mode") * found.get("scale", 1) + found["mean"]
    xr.testing.assert_allclose(rebuilt.transpose(*data.dims), data, rtol=1e-13)
    overlaps = (found.modes * found.modes.rename(mode="other") * areas).sum(["lat", "lon"])
    assert_allclose(overlaps, np.eye(found.sizes["mode"]), atol=1e-13)
    assert (found.modes.isnull() == data.isnull().all("time")).all()
    assert_allclose(found.explained_variance_ratio.sum(), 1)


def test_float32_with_a_pole_and_a_tolerance(rng):
    data, areas = ocean(rng, dtype=np.float32)
    assert areas[0] < 0
    found = eof(data, max_error=0.5, weights=areas)
    assert found.modes.dtype == np.float32
    assert found.mode[0] == 1
    assert found.explained_variance_ratio[:-1].sum() < 0.75 <= found.explained_variance_ratio.sum()
    assert eof(data, rtol=1).sizes["mode"] == 0


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("time", [0, 7])
def test_any_other_gap_is_an_error_with_its_coordinates(lazy, bad, time, rng):
    data, areas = ocean(rng)
    data[time, 3, 5] = bad
    with pytest.raises(ValueError, match=f"is {bad} at time={time}, lat=45.0, lon=5"):
        eof(data.chunk(time=6) if lazy else data, weights=areas)


def test_bad_arguments_name_their_cause(rng):
    data, areas = ocean(rng)
    for options, message in [
        ({"dim": "year"}, "has the dimensions"),
        ({"weights": areas - 0.5}, "at lat=-90.0, lon=0; areas must"),
        ({"weights": data}, "has the dimension 'time'"),
        ({"weights": areas[1:]}, "same coordinates"),
    ]:
        with pytest.raises(ValueError, match=message):
            eof(data, **options)
    with pytest.raises(TypeError, match="one variable"):
        eof(data.to_dataset(name="sst"))
    with pytest.warns(UserWarning, match=r"gramsvd\.xarray\.eof"):
        gramsvd.svd(data.fillna(0), center=True)


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_scaling_without_centring_at_the_ends_of_the_range(unit, rng):
    a = rng.standard_normal((9, 20))
    found = eof(xr.DataArray(a * unit, dims=("time", "x")), center=False, scale=True)
    assert_allclose(found.singular_values, np.linalg.svd(a / np.sqrt((a * a).mean(axis=0)))[1])


@pytest.mark.parametrize("times", [9, 70])
def test_scaling_without_centring_takes_the_least_int8(times, rng):
    values = rng.integers(-128, 128, (times, 20), np.int8)
    values[:, 3] = -128
    result = eof(xr.DataArray(values, dims=("time", "x")), k=3, scale=True, center=False)
    scales = np.sqrt((values.astype(float) ** 2).mean(axis=0))
    assert_allclose(result.scale, scales)
    assert_allclose(result.singular_values, np.linalg.svd(values / scales, compute_uv=False)[:3])


def test_a_nullable_table_is_taken_as_floats(rng):
    values = rng.integers(0, 9, (12, 5)).astype(float)
    values[:, 2] = np.nan
    table = pd.DataFrame(values).convert_dtypes().astype({2: "Float64"})
    result = eof(xr.DataArray(table, dims=("time", "x")), k=2)
    used = np.delete(values, 2, axis=1)
    expected = np.linalg.svd(used - used.mean(axis=0), compute_uv=False)[:2]
    assert_allclose(result.singular_values, expected)
    assert result.modes[:, 2].isnull().all()


def test_the_poles_have_their_modes_with_k(rng):
    data, _ = ocean(rng, times=70)
    areas = np.cos(np.deg2rad(data.lat.astype(float)))
    result = eof(data, k=1, weights=areas)
    anomaly = (data - data.mean("time")).isel(lat=0)
    projection = anomaly.dot(result.scores, dim="time") / result.singular_values**2
    assert_allclose(result.modes.isel(lat=0), projection.T, rtol=1e-11)
