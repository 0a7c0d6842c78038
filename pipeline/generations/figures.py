"""The figures of a self-justified equilibrium, all from fresh paths."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pipeline.figures import panels, styled


@styled
def generations_figures(solution: Any) -> dict[str, Figure]:
    errors, path = solution.forecast_errors(steps=100), solution.simulate(steps=400)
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
    spectrum.set_visible(bool(solution.eigenvalues.size))
    if solution.eigenvalues.size:
        spectrum.semilogy(solution.eigenvalues.sel(holding=worst).values.T + 1e-30, "o")
        spectrum.set(xlabel="rank", title="Its eigenvalues, by shock")

    simulation, (price, profile) = panels("A simulated path", 2)
    price.plot(path.step, path.price)
    price.set(xlabel="period", title="Price of the tree")
    means = path.holdings.mean("step").assign_coords(errors.coords)
    for household, own in means.groupby("household"):
        profile.plot(own.age, own, ".", label=f"type {household}")
    profile.set(xlabel="age", title="Mean holdings")
    return {"forecasts": forecasts, "simulation": simulation}
