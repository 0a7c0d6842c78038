"""The figures of a contract, projected onto the promises to two types."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from model_specs import InputNotice
from pipeline.families.contracts.event_figures import event_figure, one_promise_figures
from pipeline.families.contracts.paths import WEDGES
from pipeline.families.contracts.scatter import solved_points, training_inputs
from pipeline.families.contracts.states import ContractStates
from pipeline.output.figures import panels, styled, training_points, wrapped_panels
from tasks.arrays import Floats
from tasks.contracts.bounds.domain import shadows
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration.state import leaf_solver
from tasks.contracts.paper.values import PaperValues

SAMPLES, SLICE_POINTS, SIMULATED_STEPS = 600, 40, 300
FAN_AGENTS, FAN_PERIODS = 200, 40
BANDS = ((0.05, 0.95), (0.25, 0.75))
UNRESOLVED = 0.05  # a wedge whose error may be larger than this is left out of its fan
AT_A_LIMIT = 0.99  # so is one above this, which only says that some marginal utility is infinite


@dataclass(frozen=True)
class Subject:
    """What is drawn of a solution: one period and public state, and the promises to two types."""

    view: ContractStates
    public: int | None
    pair: list[int]  # the value is that after the second
    visited: Floats  # promises: along a path or, with a horizon, of a population at that age

    @property
    def when(self) -> str:
        names = self.view._economy.events.public
        return self.period + ("" if self.public is None else f" (public: {names[self.public]})")

    @property
    def period(self) -> str:
        return f" in period {self.view._period}" if self.view._left else ""

    @property
    def stage(self) -> int:
        return self.view._stage(self.public)

    @property
    def labels(self) -> dict[str, str]:
        return _labels(self.view.types, self.pair)

    def zoom(self, axes: Any, shear: float = 0) -> None:
        """On a population. A life's extreme promises would dwarf it."""
        if self.view._left:
            x, y = self.visited[:, self.pair].T
            reach = max(np.ptp(x), np.ptp(y), self.view._economy.utility_unit)
            for limit, own in (axes.set_xlim, x), (axes.set_ylim, y - shear * x):
                limit(own.min() - reach, own.max() + reach)


def fan_size(economy: Economy) -> tuple[int, int]:
    """Agents and periods. A long life or slow leaves get fewer agents, to keep the report quick."""
    periods = economy.horizon or FAN_PERIODS
    cost = periods / FAN_PERIODS * max(1, economy.width / 3) ** 2 * (1 if economy.convex else 10)
    return int(np.clip(FAN_AGENTS / cost, 20, FAN_AGENTS)), periods


@styled
def contract_figures(solution: ContractStates) -> dict[str, Figure]:
    economy, has_contract = solution._economy, ~np.isneginf(solution.payoff.upper.values)
    starts = np.argwhere(has_contract.reshape(len(solution.types), -1)[::-1])
    if not len(starts):
        return {}
    last, state = len(solution.types) - 1 - int(starts[0, 0]), int(starts[0, 1])
    public = state if economy.events.public else None
    path = solution.simulate(steps=economy.horizon or SIMULATED_STEPS, start=last, public=public)
    with warnings.catch_warnings(action="ignore", category=InputNotice):  # of no wedges
        panel, errors = solution._panel(*fan_size(economy), start=last, public=public)
    for name, error in errors.items():
        panel[name] = panel[name].where((np.abs(error) <= UNRESOLVED) & (panel[name] < AT_A_LIMIT))
    # A life's first period has one state, so its middle says more.
    age = (solution._left or 0) // 2
    visited = panel.isel(period=age) if solution._left else path
    if public is not None:  # the first period's if it is often met there, and else the commonest
        counts = [(visited.public == name).sum() for name in economy.events.public]
        public = (
            public if counts[public] >= 0.1 * max(counts) or not age else int(np.argmax(counts))
        )
        visited = visited.isel(
            {visited.public.dims[0]: visited.public == economy.events.public[public]}
        )
    subject = _subject(solution.at(age), public, visited.promise.values)
    if len(solution.types) == 1:
        figures = one_promise_figures(subject.view, public, subject.visited, subject.when)
    else:
        figures = {"value_function": _value_function(subject)}
        if solution._has_bounds:
            figures["feasible_set"] = _feasible_set(subject)
    statement = solution._statements(0)
    outcomes = [name for name in statement.outcomes if name in path]
    figures["training_points"] = _training_points(subject)
    figures["contract"] = _contract(path, outcomes, subject.pair)
    events = [
        name for name in ("public", *economy.events.choices, "action", "signal") if name in path
    ]
    if not economy.events.is_plain:
        figures["events"] = event_figure(path, panel, events, economy.events)
    return figures | _fans((*outcomes, *statement.definitions), panel)


def _subject(view: ContractStates, public: int | None, promises: Floats) -> Subject:
    """The first and the last type, or else the two neighbours who most often have promises."""
    pair = [0, promises.shape[1] - 1]
    if np.isnan(promises).any():
        first = int(np.isfinite(promises[:, :-1] + promises[:, 1:]).sum(axis=0).argmax())
        pair = [first + 1, first]
    return Subject(view, public, pair, promises[np.isfinite(promises[:, pair]).all(axis=1)])


def _labels(types: list[str], pair: list[int]) -> dict[str, str]:
    return {"xlabel": f"promise to {types[pair[0]]}", "ylabel": f"promise to {types[pair[1]]}"}


def _training_points(subject: Subject) -> Figure:
    view, values = subject.view, subject.view._values
    period = view._period
    if isinstance(values, PaperValues):
        scatter = training_inputs(
            view._economy, values.fits[period], values.loadings(period), period
        )
    else:
        scatter = solved_points(view._economy, values.tables[period].points, period)
    figure = training_points(scatter, view.types)
    figure.suptitle(figure.get_suptitle() + subject.period, fontweight="bold")
    return figure


def _value_function(subject: Subject) -> Figure:
    view, pair, economy = subject.view, subject.pair, subject.view._economy
    period, kind, labels = view._period, pair[1], subject.labels
    menus = view._values.sample_menus(subject.stage, kind, min(SAMPLES, 5000 // len(view.types)))
    promises = economy.utilities(economy.promises_of(subject.stage, menus.utility), period)
    figure, (cloud, line) = panels(f"Value function after {view.types[kind]}{subject.when}", 2)
    dots = cloud.scatter(*promises[:, pair].T, c=economy.payoffs(menus.value, period), s=5)
    figure.colorbar(dots, label="principal's value")
    start, origin = subject.visited[0], "the contract's start"
    if view._left:
        start, origin = subject.visited.mean(axis=0), "the mean promise"
    ray = np.linspace(
        start, promises[np.argsort(promises[:, kind])[9 * len(promises) // 10]], SLICE_POINTS
    )
    cloud.plot(*ray[:, pair].T, "k--", linewidth=1)
    cloud.set(**labels)

    line.plot(ray[:, kind], view.value(ray, kind, public=subject.public), label="estimate")
    if view._has_bounds:
        line.fill_between(
            ray[:, kind], *view._bounds(ray, kind, subject.public), alpha=0.25, label="bounds"
        )
    line.set(xlabel=labels["ylabel"], title=f"Along the dashed line, from {origin}")
    line.legend()
    return figure


def _feasible_set(subject: Subject) -> Figure:
    view, economy, labels = subject.view, subject.view._economy, subject.labels
    period, axes = view._period, economy.chain(subject.stage)[subject.pair]
    polygons = shadows(
        leaf_solver(view._values.job), view._values.later(period), subject.stage, axes
    )
    inner, outer = (economy.utilities(corners, period) for corners in polygons)
    figure, (plain, sheared) = panels(f"Feasible promises{subject.when}", 2)
    who = "agents" if view._left else "a path"

    def draw(axes: Any, shear: float) -> None:
        def coordinates(points: Floats) -> tuple[Floats, Floats]:
            return points[:, 0], points[:, 1] - shear * points[:, 0]

        axes.fill(*coordinates(outer), color="C1", alpha=0.6, label="not ruled out")
        axes.fill(*coordinates(inner), color="#a6cee3", label="delivered by known contracts")
        axes.plot(*coordinates(subject.visited[:, subject.pair]), "k.", markersize=2, label=who)
        subject.zoom(axes, shear)

    draw(plain, 0)
    draw(sheared, 1)  # the set is often a sliver along the diagonal
    plain.set(**labels)
    plain.legend()
    sheared.set(xlabel=labels["xlabel"], ylabel=f"{labels['ylabel']}, less {labels['xlabel']}")
    return figure


def _contract(path: xr.Dataset, outcomes: list[str], pair: list[int]) -> Figure:
    has_types = path.sizes["type"] > 1
    figure, all_axes = panels("A simulated contract", 2, 1 + has_types)
    promised, paid = all_axes[1:3] if has_types else all_axes
    promised.plot(path.step, path.promise.sel(type=path.previous))
    promised.set(xlabel="period", ylabel="promise to the truthful agent")
    for name in outcomes:
        paid.plot(path.step, path[name], label=name)
    paid.set(xlabel="period")
    if outcomes:
        paid.legend()
    if not has_types:
        return figure
    walk, reported = all_axes[0], all_axes[3]
    walk.plot(*path.promise.values[:, pair].T, ".--", linewidth=0.5, markersize=3)
    walk.plot(*path.promise.values[0, pair], "r*", markersize=10, label="start")
    walk.set(**_labels(path.type.values.tolist(), pair))
    walk.legend()
    names = path.type.values.tolist()
    reported.plot(path.step, [names.index(name) for name in path.report.values], "k.", markersize=3)
    ticks = np.unique(np.linspace(0, len(names) - 1, 10).round().astype(int))
    reported.set(
        xlabel="period", ylabel="type", yticks=ticks, yticklabels=[names[i] for i in ticks]
    )
    return figure


def _fans(reported: tuple[str, ...], panel: xr.Dataset) -> dict[str, Figure]:
    def series(names: Iterable[str]) -> dict[str, xr.DataArray]:
        return {name: panel[name] for name in names if name in panel}

    promises = {
        "promise to the truthful agent": panel.promise.sel(type=panel.previous),
        "principal's value": panel.value,
    }
    wedges = series(name for name in WEDGES if name not in reported)
    groups = {
        "outcomes": series(reported),
        "promises": promises,
        "wedges": {name.replace("_", " "): own for name, own in wedges.items()},
    }
    who = f"{panel.sizes['agent']} agents"
    if panel.sizes["type"] > 1:
        who += f" who start after {panel.previous.values[0, 0]}"
    figures = {}
    for group, members in groups.items():
        if shown := {name: own for name, own in members.items() if np.isfinite(own).any()}:
            figure, all_axes = wrapped_panels(
                f"{group.capitalize()} by period, of {who}", len(shown)
            )
            for axes, (name, own) in zip(all_axes, shown.items(), strict=True):
                _fan(axes, own.values, name, is_wedge=group == "wedges")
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
