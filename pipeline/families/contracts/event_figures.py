"""The figures of a contract with one type, and of public states, choices, actions and signals."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from model_specs.contracts.statement import Events
from pipeline.families.contracts.states import ContractStates
from pipeline.output.figures import panels, wrapped_panels
from tasks.arrays import Floats

PROMISES, STEPS_SHOWN = 80, 60
TICKS, LEGEND = 10, 8  # the most names on an axis, and in a legend


def one_promise_figures(
    view: ContractStates, public: int | None, visited: Floats, when: str
) -> dict[str, Figure]:
    """With one type the promise is a number. They span the visited ones, and a little more."""
    room = 0.15 * max(float(np.ptp(visited)), view._economy.utility_unit)
    grid = np.linspace(visited.min() - room, visited.max() + room, PROMISES)[:, None]
    grid = np.unique(
        np.vstack([grid[view.feasibility(grid, public=public) == "feasible"], visited[:1]]), axis=0
    )
    figure, (axes,) = panels(f"Value function{when}", 1)
    axes.plot(grid, view.value(grid, public=public), ".-", markersize=2, label="estimate")
    axes.fill_between(grid[:, 0], *view._bounds(grid, None, public), alpha=0.25, label="bounds")
    axes.set(xlabel="promise", ylabel="principal's value")
    axes.legend()
    return {"value_function": figure, "policy": _policy(view, public, grid, when)}


def _policy(view: ContractStates, public: int | None, grid: Floats, when: str) -> Figure:
    menus, events = view.policy(grid, public=public).isel(report=0, type=0), view._economy.events
    menus["change in the promise"] = menus.promise - xr.DataArray(grid[:, 0], dims="state")
    outcomes = [name for name in view._statements(0).outcomes if name in menus]
    shown = [*outcomes, "change in the promise"]
    options = [*events.choices, *["action"] * bool(events.actions)]
    figure, all_axes = wrapped_panels(f"The contract's terms{when}", len(shown) + len(options))
    for axes, name in zip(all_axes, shown, strict=False):
        after = [own for own in menus[name].dims if own != "state"]
        for labels in itertools.product(*(menus[own].values for own in after)):
            if (line := menus[name].sel(dict(zip(after, labels, strict=True)))).notnull().any():
                axes.plot(grid, line, label=", ".join(labels))
        axes.set(xlabel="promise", title=name)
        if 1 < len(axes.lines) <= LEGEND:
            axes.legend(title="after")
    for axes, name in zip(all_axes[len(shown) :], options, strict=False):
        _by_name(axes, grid[:, 0], menus[name].values, _names(events, name))
        axes.set(xlabel="promise", title=f"likeliest {name}")
    return figure


def event_figure(
    path: xr.Dataset, panel: xr.Dataset, shown: Sequence[str], events: Events
) -> Figure:
    """Each along one path, and beneath that its shares in a population."""
    figure, all_axes = panels("Events on one path, and their shares in a population", len(shown), 2)
    path = path.isel(step=slice(STEPS_SHOWN))
    for axes, below, name in zip(all_axes, all_axes[len(shown) :], shown, strict=False):
        names = _names(events, name)
        _by_name(axes, path.step.values, path[name].values, names)
        axes.set(xlabel="period", title=name)
        shares = {str(own): (panel[name].values == own).mean(axis=0) for own in names}
        met = {label: own for label, own in shares.items() if own.any()}
        _stack(below, panel.period.values, met)
    return figure


def _stack(axes: Any, periods: np.ndarray, shares: dict[str, Floats]) -> None:
    colours, below = colormaps["viridis"](np.linspace(0.1, 0.9, len(shares))), 0 * periods
    labelled = set(np.linspace(0, len(shares) - 1, LEGEND).round())
    for place, (name, own) in enumerate(shares.items()):
        label = name if place in labelled else None
        axes.bar(periods, own, 1.0, below, color=colours[place], linewidth=0, label=label)
        below = below + own
    axes.set(xlabel="period", ylabel="share", ylim=(0, 1))
    axes.legend(fontsize="small", frameon=True)


def _names(events: Events, name: str) -> list[Any]:
    named = {"public": events.public, "action": events.actions, "signal": events.signals}
    return np.array({**named, **events.choices}[name]).tolist()  # type: ignore[no-any-return]


def _by_name(axes: Any, places: np.ndarray, values: np.ndarray, names: list[Any]) -> None:
    axes.plot(places, [names.index(own) for own in values.tolist()], "k.", markersize=3)
    ticks = np.unique(np.linspace(0, len(names) - 1, TICKS).round().astype(int))
    axes.set(yticks=ticks, yticklabels=[str(names[i]) for i in ticks])
