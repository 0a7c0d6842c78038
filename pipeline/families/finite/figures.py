"""The figures of a finite program."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.output.figures import panels, styled
from tasks.arrays import Ints
from tasks.finite.iteration import FiniteState


@styled
def finite_figures(state: FiniteState, actions: Ints, path: xr.Dataset) -> dict[str, Figure]:
    states = np.arange(len(actions))
    policy, (value_axes, action_axes, error_axes) = panels("Values and actions", 3)
    value_axes.plot(states, state.values, ".", markersize=4)
    value_axes.fill_between(states, state.lower, state.upper, alpha=0.25)
    value_axes.set(xlabel="state", title="Value, with its bounds")
    action_axes.plot(states, actions, ".", markersize=4)
    action_axes.set(xlabel="state", title="Best action")
    error_axes.semilogy(states, state.errors + 1e-16, ".", markersize=4)
    error_axes.set(xlabel="state", title="Relative error")

    simulation, both = panels("A simulated path", 2)
    for axes, name in zip(both, ("state", "action"), strict=True):
        axes.step(path.step, path[name], where="post", linewidth=1)
        axes.set(xlabel="period", title=name.capitalize())
    return {"policy": policy, "simulation": simulation}
