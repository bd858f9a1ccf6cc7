"""Area-weighted empirical orthogonal functions of a field on a latitude-longitude grid.

Run it as: python weighted_eofs.py [figure.png]
The figure is saved only if a file is named.
"""

import sys

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gramsvd.xarray import eof

rng = np.random.default_rng(0)
lat = xr.DataArray(np.arange(-88.0, 90, 4), dims="lat")
lon = xr.DataArray(np.arange(0.0, 360, 4), dims="lon")
phi, theta = xr.broadcast(lat * np.pi / 180, lon * np.pi / 180)
planted = np.stack([np.sin(phi), np.cos(phi) * np.cos(2 * theta)], axis=-1)
values = planted @ (rng.standard_normal((2, 120)) * [[4], [1]])
values += 15 + 0.2 * rng.standard_normal(values.shape)
field = xr.DataArray(values, coords={"lat": lat, "lon": lon}, dims=["lat", "lon", "time"])

area = xr.DataArray(np.cos(phi))
found = eof(field, "time", k=2, weights=area)
modes, s = found["modes"].to_numpy(), found["singular_values"].to_numpy()

areas, patterns = area.to_numpy(), np.moveaxis(planted, -1, 0)
match = abs((areas * modes * patterns).sum((1, 2))) / np.sqrt((areas * patterns**2).sum((1, 2)))
print(f"The leading modes match the planted ones to {match.round(2)}")

figure = Figure(figsize=(9, 3), layout="constrained")
for i, axes in enumerate(figure.subplots(1, 2)):
    axes.pcolormesh(lon, lat, modes[i], cmap="RdBu_r")
    axes.set(xlabel="Longitude", ylabel="Latitude", title=f"EOF {i + 1}, σ = {s[i]:.0f}")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    print(f"To save the figure, run: python {sys.argv[0]} figure.png")
