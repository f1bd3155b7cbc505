"""Sweep results from NumPy's closed form for heavy-ball momentum."""

import numpy as np
import xarray as xr


def heavy_ball_radius(step_size, momentum, eigenvalue):
    trace = 1 + momentum - step_size * eigenvalue
    root = np.sqrt(trace**2 - 4 * momentum + 0j)
    return np.maximum(abs(trace + root), abs(trace - root)) / 2


def momentum_sweep(**axes):
    """The worse of the eigenvalues `L` and `mu + i sqrt(L² - mu²)`; NaN if mu > L."""
    axes = {
        "step_size": np.geomspace(1e-3, 0.3, 24),
        "momentum": np.linspace(-0.95, 0.5, 20),
        "mu": 1.0,
        "L": 10.0,
    } | axes
    ds = xr.Dataset(coords=axes)
    mu = ds.mu.where(ds.mu <= ds.L)
    corner = mu + 1j * np.sqrt(ds.L**2 - mu**2)
    with np.errstate(invalid="ignore"):
        radii = [
            heavy_ball_radius(ds.step_size, ds.momentum, z) for z in (corner, ds.L)
        ]
    ds["spectral_radius"] = np.maximum(*radii).transpose(*ds.dims)
    return ds.assign_attrs(
        method="Momentum", target="StronglyMonotone", evaluations_per_step=1
    )


def table(values, name="spectral_radius", **more):
    """A sweep with the given values over the dimensions `a` and `b`."""
    values = np.asarray(values)
    coords = {"a": np.arange(values.shape[0]), "b": np.arange(values.shape[1])}
    variables = {name: values} | more
    return xr.Dataset({k: (("a", "b"), v) for k, v in variables.items()}, coords)
