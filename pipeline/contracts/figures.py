"""The figures of a contract, projected onto the promises to the first and the last type."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.contracts.state import training_scatter
from pipeline.figures import panels, shown_types, styled, training_points
from tasks.arrays import Floats, stream
from tasks.bounds.domain import sample_states, shadows

if TYPE_CHECKING:
    from pipeline.contracts.solution import ContractSolution

SAMPLES, SLICE_POINTS, SIMULATED_STEPS = 3000, 40, 300
ENDS = [0, -1]


@styled
def contract_figures(solution: "ContractSolution") -> dict[str, Figure]:
    scatter = training_scatter(solution._economy, solution._state)
    labels = {"xlabel": scatter.axes[0], "ylabel": scatter.axes[1]}
    path = solution.simulate(steps=SIMULATED_STEPS, start=len(solution.types) - 1)
    figures = {"value_function": _value_function(solution, labels)}
    if solution._has_bounds:
        figures["feasible_set"] = _feasible_set(solution, path, labels)
    return figures | {
        "training_points": training_points(scatter, solution.types),
        "contract": _contract(path, solution._economy.outcome_names, labels),
    }


def _value_function(solution: "ContractSolution", labels: dict[str, str]) -> Figure:
    economy, bounds, rng = solution._economy, solution._state.bounds, stream(0, "figure")
    if bounds is None:
        low, high = economy.program.utility_range
        states = rng.uniform(low, high, (SAMPLES, len(economy.program.basis)))
    else:
        states = sample_states(bounds.points, SAMPLES, rng)
    promises, kind = economy.promises(states), shown_types(len(solution.types))[-1]
    figure, (cloud, line) = panels(f"Value function after {solution.types[kind]}", 2)
    values = solution._estimate(kind, states)
    figure.colorbar(cloud.scatter(*promises[:, ENDS].T, c=values, s=5), label="principal's value")
    ray = np.linspace(solution.start(kind), promises[promises.sum(axis=1).argmax()], SLICE_POINTS)
    cloud.plot(*ray[:, ENDS].T, "k--", linewidth=1)
    cloud.set(**labels)

    line.plot(ray[:, -1], solution.value(ray, kind), label="estimate")
    band = solution.value_bounds(ray, kind)
    if np.isfinite(band.upper).any():
        line.fill_between(ray[:, -1], band.lower, band.upper, alpha=0.25, label="bounds")
    line.set(xlabel=labels["ylabel"], title="Along the dashed line, from the contract's start")
    line.legend()
    return figure


def _feasible_set(solution: "ContractSolution", path: xr.Dataset, labels: dict[str, str]) -> Figure:
    economy = solution._economy
    polygons = shadows(solution._policy.solver, solution._bounds, economy.program.loadings[ENDS])
    inner, outer = (economy.utility_origin + economy.utility_unit * corners for corners in polygons)
    figure, (plain, sheared) = panels("Feasible promises", 2)

    def draw(axes: Any, shear: float) -> None:
        def coordinates(points: Floats) -> tuple[Floats, Floats]:
            return points[:, 0], points[:, 1] - shear * points[:, 0]

        axes.fill(*coordinates(outer), color="C1", alpha=0.6, label="not ruled out")
        axes.fill(*coordinates(inner), color="#a6cee3", label="delivered by known contracts")
        axes.plot(*coordinates(path.promise.values[:, ENDS]), "k.", markersize=2, label="a path")

    draw(plain, 0)
    draw(sheared, 1)  # the set is often a sliver along the diagonal
    plain.set(**labels)
    plain.legend()
    sheared.set(xlabel=labels["xlabel"], ylabel=f"{labels['ylabel']}, less {labels['xlabel']}")
    return figure


def _contract(path: xr.Dataset, outcomes: tuple[str, ...], labels: dict[str, str]) -> Figure:
    figure, (walk, promised, paid, reported) = panels("A simulated contract", 2, 2)
    walk.plot(*path.promise.values[:, ENDS].T, ".--", linewidth=0.5, markersize=3)
    walk.plot(*path.promise.values[0, ENDS], "r*", markersize=10, label="start")
    walk.set(**labels)
    walk.legend()
    promised.plot(path.step, path.promise.sel(type=path.previous))
    promised.set(xlabel="period", ylabel="promise to the truthful agent")
    for name in outcomes:
        paid.plot(path.step, path[name], label=name)
    paid.set(xlabel="period")
    paid.legend()
    names = path.type.values.tolist()
    reported.plot(path.step, [names.index(name) for name in path.report.values], "k.", markersize=3)
    ticks = np.unique(np.linspace(0, len(names) - 1, 10).round().astype(int))
    reported.set(
        xlabel="period", ylabel="type", yticks=ticks, yticklabels=[names[i] for i in ticks]
    )
    return figure
