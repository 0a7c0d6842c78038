"""The figures of a contract, projected onto the promises to the first and the last type."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.families.contracts.checkpoint import training_scatter
from pipeline.output.figures import panels, styled, training_points
from tasks.arrays import Floats, stream
from tasks.contracts.bounds.domain import sample_states, shadows
from tasks.contracts.iteration.state import Period
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import Policy
from tasks.contracts.tables import Bounds

SAMPLES, SLICE_POINTS, SIMULATED_STEPS = 3000, 40, 300
ENDS = [0, -1]


@dataclass(frozen=True)
class Subject:
    """What is drawn of a solution. The value is that after the last type."""

    economy: Economy
    period: Period
    policy: Policy  # with this period's value functions
    next_bounds: Bounds | None
    start: Floats
    value: Callable[[Floats], float | Floats]
    value_bounds: Callable[[Floats], xr.Dataset]


@styled
def contract_figures(subject: Subject, path: xr.Dataset) -> dict[str, Figure]:
    scatter = training_scatter(subject.economy, subject.period)
    labels = {"xlabel": scatter.axes[0], "ylabel": scatter.axes[1]}
    figures = {"value_function": _value_function(subject, labels)}
    if subject.next_bounds is not None:
        figures["feasible_set"] = _feasible_set(subject, subject.next_bounds, path, labels)
    return figures | {
        "training_points": training_points(scatter, list(subject.economy.types)),
        "contract": _contract(path, subject.economy.outcome_names, labels),
    }


def _value_function(subject: Subject, labels: dict[str, str]) -> Figure:
    economy, bounds, rng = subject.economy, subject.period.bounds, stream(0, "figure")
    if bounds is None:
        low, high = economy.program.utility_range
        states = rng.uniform(low, high, (SAMPLES, len(economy.program.basis)))
    else:
        states = sample_states(bounds.points, SAMPLES, rng)
    promises, kind = economy.promises(states), len(economy.types) - 1
    figure, (cloud, line) = panels(f"Value function after {economy.types[kind]}", 2)
    values = economy.payoffs(subject.policy.value(kind, states))
    figure.colorbar(cloud.scatter(*promises[:, ENDS].T, c=values, s=5), label="principal's value")
    ray = np.linspace(subject.start, promises[promises.sum(axis=1).argmax()], SLICE_POINTS)
    cloud.plot(*ray[:, ENDS].T, "k--", linewidth=1)
    cloud.set(**labels)

    line.plot(ray[:, -1], subject.value(ray), label="estimate")
    band = subject.value_bounds(ray)
    if np.isfinite(band.upper).any():
        line.fill_between(ray[:, -1], band.lower, band.upper, alpha=0.25, label="bounds")
    line.set(xlabel=labels["ylabel"], title="Along the dashed line, from the contract's start")
    line.legend()
    return figure


def _feasible_set(
    subject: Subject, bounds: Bounds, path: xr.Dataset, labels: dict[str, str]
) -> Figure:
    economy = subject.economy
    polygons = shadows(subject.policy.solver, bounds, economy.program.loadings[ENDS])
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
