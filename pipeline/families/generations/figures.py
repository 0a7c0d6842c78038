"""The figures of a self-justified equilibrium, all from fresh paths."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.output.figures import panels, styled


@styled
def generations_figures(
    errors: xr.Dataset, path: xr.Dataset, eigenvalues: xr.DataArray
) -> dict[str, Figure]:
    worst = errors.holding[int(errors.mean_squared.values.argmax())].item()
    forecasts, (by_age, cloud, spectrum) = panels("Forecasts", 3)
    for household, own in errors.groupby("household"):
        by_age.semilogy(own.age, own.mean_squared, ".", label=f"type {household}")
    by_age.set(xlabel="age", title="Mean squared error")
    by_age.legend()
    seen = path.sel(holding=worst).isel(step=np.flatnonzero(path.shock == path.shock[-1]))
    cloud.plot(seen.holdings, seen.realized, "k.", markersize=3, label="realized")
    cloud.plot(seen.holdings, seen.forecast, "r+", markersize=4, label="forecast")
    cloud.set(xlabel="holding", title=f"The worst: {worst}")
    cloud.legend()
    spectrum.set_visible(bool(eigenvalues.size))
    if eigenvalues.size:
        spectrum.semilogy(eigenvalues.sel(holding=worst).values.T + 1e-30, "o")
        spectrum.set(xlabel="rank", title="Its eigenvalues, by shock")

    simulation, (price, profile) = panels("A simulated path", 2)
    price.plot(path.step, path.price)
    price.set(xlabel="period", title="Price of the tree")
    means = path.holdings.mean("step").assign_coords(errors.coords)
    for household, own in means.groupby("household"):
        profile.plot(own.age, own, ".", label=f"type {household}")
    profile.set(xlabel="age", title="Mean holdings")
    return {"forecasts": forecasts, "simulation": simulation}
