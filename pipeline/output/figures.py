"""The figures that every model family has. They never touch pyplot's global state."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.engine.family import Scatter
from pipeline.store.history import PLOTTED_ERRORS

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")
STYLE = {
    "text.parse_math": False,  # a type's name stays text, dollar signs and all
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "font.size": 9,
}


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    @wraps(draw)
    def with_style(*arguments: Arguments.args, **options: Arguments.kwargs) -> Drawn:
        with matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
            return draw(*arguments, **options)

    return with_style


def panels(title: str, columns: int, rows: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 3.6 * rows), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def wrapped_panels(title: str, count: int) -> tuple[Figure, list[Any]]:
    """So many, in rows of up to three."""
    columns = min(count, 2 if count == 4 else 3)
    figure, all_axes = panels(title, columns, -(-count // columns))
    for axes in all_axes[count:]:
        axes.remove()
    return figure, list(all_axes[:count])


def shown_types(count: int) -> list[int]:
    """The first and the last."""
    return sorted({0, count - 1})


@styled
def convergence(history: xr.Dataset) -> Figure:
    kinds = shown_types(history.sizes["type"])
    figure, (errors, *others) = panels("Convergence", 1 + len(kinds))
    for name in PLOTTED_ERRORS:
        if name in history and (history[name] > 0).any():
            errors.semilogy(history.iteration, history[name].where(history[name] > 0), label=name)
    errors.set(xlabel="iteration", title="Errors")
    if errors.lines:
        errors.legend()
    for axes, kind in zip(others, kinds, strict=True):
        own = history.isel(type=kind, public=0, missing_dims="ignore")
        where = f" in {own.public.item()}" if "public" in own.coords else ""
        after = f" after {own.type.item()}" if len(kinds) > 1 else ""
        axes.plot(own.iteration, own.estimate, ".-", label="estimate")
        if "lower" in own and (np.isfinite(own.upper) & np.isfinite(own.lower)).any():
            axes.fill_between(own.iteration, own.lower, own.upper, alpha=0.25, label="bounds")
        axes.set(xlabel="iteration", title=f"Estimate{after}{where}")
        axes.legend()
    return figure


@styled
def training_points(scatter: Scatter, types: list[str]) -> Figure:
    kinds = shown_types(len(types))
    figure, all_axes = panels("Training points", len(kinds))
    newest = max(1, *(added.max(initial=0) for added in scatter.added))
    for axes, kind in zip(all_axes, kinds, strict=True):
        dots = axes.scatter(
            *scatter.points[kind].T, c=scatter.added[kind], s=9, vmin=0, vmax=newest
        )
        axes.set(
            xlabel=scatter.axes[0],
            ylabel=scatter.axes[1],
            title=f"After {types[kind]}" * (len(types) > 1),
        )
    figure.colorbar(dots, ax=all_axes, label="iteration added")
    return figure
