"""The figures of a contract, projected onto the promises to the first and the last type."""

from collections.abc import Callable, Iterable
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
FAN_AGENTS, FAN_PERIODS = 200, 40
WEDGES = ("labour_wedge", "saving_wedge")
BANDS = ((0.05, 0.95), (0.25, 0.75))


@dataclass(frozen=True)
class Subject:
    """What is drawn of a solution. The value is that after the last type."""

    economy: Economy
    age: int | None  # with a horizon, the period that is drawn
    period: Period
    policy: Policy  # with this period's value functions
    next_bounds: Bounds | None
    visited: Floats  # promises: along a path or, with a horizon, of a population at that age
    value: Callable[[Floats], float | Floats]
    value_bounds: Callable[[Floats], xr.Dataset]
    reported: tuple[str, ...]  # the outcomes and the definitions

    @property
    def when(self) -> str:
        return "" if self.age is None else f" in period {self.age}"

    @property
    def reach(self) -> float:
        """How far to look around a population. A life's extreme promises would dwarf it."""
        return float(max(np.ptp(self.visited, axis=0).max(), self.economy.utility_unit))

    def zoom(self, axes: Any, shear: float = 0) -> None:
        if self.age is not None:
            x, y = self.visited[:, ENDS].T
            for limit, own in (axes.set_xlim, x), (axes.set_ylim, y - shear * x):
                limit(own.min() - self.reach, own.max() + self.reach)


def fan_size(economy: Economy) -> tuple[int, int]:
    """Agents and periods. A long life or slow leaves get fewer agents, to keep the report quick."""
    periods, d = economy.horizon or FAN_PERIODS, len(economy.types)
    cost = periods / FAN_PERIODS * max(1, d / 3) ** 2 * (1 if economy.convex else 10)
    return int(np.clip(FAN_AGENTS / cost, 20, FAN_AGENTS)), periods


@styled
def contract_figures(subject: Subject, path: xr.Dataset, panel: xr.Dataset) -> dict[str, Figure]:
    scatter = training_scatter(subject.economy, subject.period)
    labels = {"xlabel": scatter.axes[0], "ylabel": scatter.axes[1]}
    figures = {"value_function": _value_function(subject, labels)}
    if subject.next_bounds is not None:
        figures["feasible_set"] = _feasible_set(subject, subject.next_bounds, labels)
    training = training_points(scatter, list(subject.economy.types))
    training.suptitle(training.get_suptitle() + subject.when, fontweight="bold")
    for axes in training.axes[:-1]:  # the last is the colour bar
        subject.zoom(axes)
    return figures | {
        "training_points": training,
        "contract": _contract(path, subject.economy.outcome_names, labels),
        **_fans(subject, panel),
    }


def _value_function(subject: Subject, labels: dict[str, str]) -> Figure:
    economy, bounds, rng = subject.economy, subject.period.bounds, stream(0, "figure")
    if bounds is None:
        low, high = economy.program.utility_range
        states = rng.uniform(low, high, (SAMPLES, len(economy.program.basis)))
    else:
        states = sample_states(bounds.points, SAMPLES, rng)
    start, origin = subject.visited[0], "the contract's start"
    if subject.age is not None:
        start, origin = subject.visited.mean(axis=0), "the mean promise"
        centres = economy.states(subject.visited)[rng.integers(len(subject.visited), size=SAMPLES)]
        distances = economy.utility_unit * np.abs(states - centres).max(axis=1, keepdims=True)
        shares = np.minimum(subject.reach / (distances + 1e-300), 1) * rng.random((SAMPLES, 1))
        states = centres + shares * (states - centres)
    promises, kind = economy.promises(states), len(economy.types) - 1
    figure, (cloud, line) = panels(f"Value function after {economy.types[kind]}{subject.when}", 2)
    values = economy.payoffs(subject.policy.value(kind, states))
    figure.colorbar(cloud.scatter(*promises[:, ENDS].T, c=values, s=5), label="principal's value")
    ray = np.linspace(start, promises[promises.sum(axis=1).argmax()], SLICE_POINTS)
    cloud.plot(*ray[:, ENDS].T, "k--", linewidth=1)
    cloud.set(**labels)

    line.plot(ray[:, -1], subject.value(ray), label="estimate")
    band = subject.value_bounds(ray)
    if np.isfinite(band.upper).any():
        line.fill_between(ray[:, -1], band.lower, band.upper, alpha=0.25, label="bounds")
    line.set(xlabel=labels["ylabel"], title=f"Along the dashed line, from {origin}")
    line.legend()
    return figure


def _feasible_set(subject: Subject, bounds: Bounds, labels: dict[str, str]) -> Figure:
    economy = subject.economy
    polygons = shadows(subject.policy.solver, bounds, economy.program.loadings[ENDS])
    inner, outer = (economy.utility_origin + economy.utility_unit * corners for corners in polygons)
    figure, (plain, sheared) = panels(f"Feasible promises{subject.when}", 2)
    who = "a path" if subject.age is None else "agents"

    def draw(axes: Any, shear: float) -> None:
        def coordinates(points: Floats) -> tuple[Floats, Floats]:
            return points[:, 0], points[:, 1] - shear * points[:, 0]

        axes.fill(*coordinates(outer), color="C1", alpha=0.6, label="not ruled out")
        axes.fill(*coordinates(inner), color="#a6cee3", label="delivered by known contracts")
        axes.plot(*coordinates(subject.visited[:, ENDS]), "k.", markersize=2, label=who)
        subject.zoom(axes, shear)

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


def _fans(subject: Subject, panel: xr.Dataset) -> dict[str, Figure]:
    def series(names: Iterable[str]) -> dict[str, xr.DataArray]:
        return {name: panel[name] for name in names if name in panel}

    promises = {
        "promise to the truthful agent": panel.promise.sel(type=panel.previous),
        "principal's value": panel.value,
    }
    wedges = series(name for name in WEDGES if name not in subject.reported)
    groups = {
        "outcomes": series(subject.reported),
        "promises": promises,
        "wedges": {name.replace("_", " "): own for name, own in wedges.items()},
    }
    who = f"{panel.sizes['agent']} agents who start after {panel.previous.values[0, 0]}"
    figures = {}
    for group, members in groups.items():
        if shown := {name: own for name, own in members.items() if np.isfinite(own).any()}:
            columns = min(len(shown), 2 if len(shown) == 4 else 3)
            title = f"{group.capitalize()} by period, of {who}"
            figure, all_axes = panels(title, columns, -(-len(shown) // columns))
            for axes, (name, own) in zip(all_axes, shown.items(), strict=False):
                _fan(axes, own.values, name, is_wedge=group == "wedges")
            for axes in all_axes[len(shown) :]:
                axes.remove()
            all_axes[0].legend()
            figures[f"{group}_by_period"] = figure
    return figures


def _fan(axes: Any, values: Floats, name: str, *, is_wedge: bool) -> None:
    """Of values (agent, period), leaving out those that are missing."""
    values = np.where(np.isfinite(values), values, np.nan)
    known, periods = np.isfinite(values).any(axis=0), np.arange(values.shape[1])

    def quantile(share: float) -> Floats:
        found = np.full(len(periods), np.nan)
        found[known] = np.nanquantile(values[:, known], share, axis=0)
        return found

    for low, high in BANDS:
        band = {"alpha": 0.15 + low, "color": "C0", "label": f"{low:.0%} to {high:.0%}"}
        axes.fill_between(periods, quantile(low), quantile(high), linewidth=0, **band)
    axes.plot(periods, quantile(0.5), ".-", color="C0", markersize=3, label="median")
    if not is_wedge:
        axes.plot(periods, values.mean(axis=0), "--", color="C1", linewidth=1, label="mean")
    axes.set(xlabel="period", title=name, xlim=(-0.5, len(periods) - 0.5))
    axes.locator_params(axis="x", integer=True)
    if is_wedge:  # without end at a limit of consumption, and mere rounding under full information
        axes.axhline(0, color="0.6", linewidth=0.6)
        low, high = axes.get_ylim()
        axes.set_ylim(np.clip(low, -1.05, -1e-3), np.clip(high, 1e-3, 1.05))
