"""The figures of a dynamic program or an equilibrium, along the diagonal of its box."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.engine.family import Scatter
from pipeline.output.figures import panels, styled, training_points
from tasks.arrays import Floats
from tasks.recursive.space import Space

POINTS, SIMULATED_STEPS, SHOWN_OUTCOMES = 60, 200, 4


@dataclass(frozen=True)
class Curves:
    """One shock's results along the diagonal."""

    first_state: Floats
    policy: xr.Dataset
    errors: xr.Dataset
    value: xr.Dataset | None  # a `mean`, with a band from `low` to `high`


def diagonal(space: Space) -> Floats:
    return space.from_unit(np.linspace(0.005, 0.995, POINTS)[:, None])


@styled
def recursive_figures(
    space: Space, curves: dict[str, Curves], path: xr.Dataset, scatter: Scatter
) -> dict[str, Figure]:
    has_value = any(own.value is not None for own in curves.values())
    label = space.state_names[0] + (
        ", with all states rising together" if space.dimension > 1 else ""
    )
    outcomes = [*space.choice_groups, *space.discrete, *space.definitions][:SHOWN_OUTCOMES]
    policy, policy_axes = panels("Policy", len(outcomes))
    accuracy, (error_axes, *value_axes) = panels("Accuracy", 1 + has_value)
    for shock, own in curves.items():
        name, chosen = f"shock {shock}", own.policy
        for axes, outcome in zip(policy_axes, outcomes, strict=True):
            axes.plot(own.first_state, _mean(chosen[outcome]), label=name)
            axes.set(xlabel=space.state_names[0], title=outcome)
        for measure, errors in own.errors.items():
            largest = np.abs(errors.values).reshape(len(own.first_state), -1).max(axis=1)
            error_axes.semilogy(own.first_state, largest + 1e-16, label=f"{measure}, {name}")
        if (band := own.value) is not None:
            (axes,) = value_axes
            axes.plot(own.first_state, band["mean"], label=name)
            axes.fill_between(own.first_state, band.low, band.high, alpha=0.25)
            axes.set(xlabel=label, title="Value, with its 95% band")
    error_axes.set(xlabel=label)
    for axes in (policy_axes[0], error_axes):
        axes.legend()

    simulation, (state_axes, outcome_axes) = panels("A simulated path", 2)
    state_axes.plot(path.step, path.states[:, :10], linewidth=1)
    state_axes.set(xlabel="period", title="States")
    outcome_axes.plot(path.step, _mean(path[outcomes[0]]))
    outcome_axes.set(xlabel="period", title=outcomes[0])
    return {
        "policy": policy,
        "accuracy": accuracy,
        "training_points": training_points(scatter, list(space.types)),
        "simulation": simulation,
    }


def _mean(values: xr.DataArray) -> np.ndarray:
    """Over the elements of a vector. Words are drawn as they are."""
    if values.ndim == 1:
        return np.asarray(values.values)
    return np.asarray(values.values.reshape(len(values), -1).mean(axis=1))
