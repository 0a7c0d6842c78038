"""The figures of a dynamic program or an equilibrium, along the diagonal of its box."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.figures import panels, shown_types, styled, training_points

POINTS, SIMULATED_STEPS, SHOWN_OUTCOMES = 60, 200, 4


@styled
def recursive_figures(solution: Any) -> dict[str, Figure]:
    space = solution._space
    line = space.from_unit(np.linspace(0.005, 0.995, POINTS)[:, None])
    label = space.state_names[0] + (
        ", with all states rising together" if space.dimension > 1 else ""
    )
    outcomes = [*space.choice_groups, *space.definitions][:SHOWN_OUTCOMES]
    policy, policy_axes = panels("Policy", len(outcomes))
    accuracy, (error_axes, *value_axes) = panels("Accuracy", 1 + hasattr(solution, "value_band"))
    for kind in shown_types(len(solution.types)):
        name, chosen = f"shock {solution.types[kind]}", solution.policy(line, kind)
        for axes, outcome in zip(policy_axes, outcomes, strict=True):
            axes.plot(line[:, 0], _mean(chosen[outcome]), label=name)
            axes.set(xlabel=space.state_names[0], title=outcome)
        for measure, errors in solution.errors(line, kind).items():
            largest = np.abs(errors.values).reshape(POINTS, -1).max(axis=1)
            error_axes.semilogy(line[:, 0], largest + 1e-16, label=f"{measure}, {name}")
        for axes in value_axes:
            band = solution.value_band(line, kind)
            axes.plot(line[:, 0], band["mean"], label=name)
            axes.fill_between(line[:, 0], band.low, band.high, alpha=0.25)
            axes.set(xlabel=label, title="Value, with its 95% credible band")
    error_axes.set(xlabel=label)
    for axes in (policy_axes[0], error_axes):
        axes.legend()

    path = solution.simulate(steps=SIMULATED_STEPS)
    simulation, (state_axes, outcome_axes) = panels("A simulated path", 2)
    state_axes.plot(path.step, path.states[:, :10], linewidth=1)
    state_axes.set(xlabel="period", title="States")
    outcome_axes.plot(path.step, _mean(path[outcomes[0]]))
    outcome_axes.set(xlabel="period", title=outcomes[0])
    scatter = solution._family.training_points(solution._state)
    return {
        "policy": policy,
        "accuracy": accuracy,
        "training_points": training_points(scatter, solution.types),
        "simulation": simulation,
    }


def _mean(values: xr.DataArray) -> np.ndarray:
    """Over the elements of a vector."""
    return np.asarray(values.values.reshape(len(values), -1).mean(axis=1))
