"""A run on the dashboard's page: its errors, its bounds and its training points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pipeline.cluster.pool import Pool
from pipeline.engine.family import Family
from pipeline.output.live import COLOURS, Board, Snapshot, panel, source
from pipeline.store.history import PLOTTED_ERRORS, History, length

MAX_ROWS, MAX_POINTS = 300, 1000  # that a snapshot holds, so that its size is bounded


class LivePage:
    """An observer of the loop."""

    def __init__(self, pool: Pool, family: Family[Any], types: list[str], title: str) -> None:
        self._family, self._types, self._title = family, types, title
        self._board = Board(pool, _layout)

    def __call__(self, history: History, state: Any, *_: Any) -> None:
        self._board.post(lambda: self._snapshot(history, state))

    def _snapshot(self, history: History, state: Any) -> dict[str, Any]:
        rows, scatter = _thinned(length(history), MAX_ROWS), self._family.training_points(state)
        iteration, missing = (rows + 1).tolist(), np.full(history["estimate"].shape, np.nan)
        sources = {"errors": {"iteration": iteration}}
        for name in PLOTTED_ERRORS:
            errors = history.get(name, missing[:, 0])[rows]
            sources["errors"][name] = _finite(np.where(errors > 0, errors, np.nan))
        for side, kind in enumerate((0, -1)):
            columns = {
                name: history.get(name, missing)[rows, kind]
                for name in ("estimate", "lower", "upper")
            }
            sources[f"payoff{side}"] = {"iteration": iteration} | {
                n: _finite(v) for n, v in columns.items()
            }
            shown = _thinned(len(scatter.added[kind]), MAX_POINTS)
            x, y = scatter.points[kind][shown].T.tolist()
            sources[f"points{side}"] = {
                "x": x,
                "y": y,
                "added": scatter.added[kind][shown].tolist(),
            }
        failed = history["failed_solves"].sum()
        return {
            "heading": f"{self._title}: iteration {length(history)}, {failed} failed solves",
            "types": [self._types[0], self._types[-1]],
            "axes": list(scatter.axes),
            "sources": sources,
        }


def _thinned(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _finite(values: np.ndarray) -> list[float]:
    return np.where(np.isfinite(values), values, np.nan).tolist()  # type: ignore[no-any-return]


def _layout(_: Snapshot) -> tuple[Any, Callable[[Snapshot], None]]:
    from bokeh.layouts import grid
    from bokeh.transform import linear_cmap

    sources = {"errors": source("iteration", *PLOTTED_ERRORS)}
    errors = panel(y_axis_type="log", x_axis_label="iteration")
    errors.title = "Errors, and the width of the bounds"
    for name, colour in zip(PLOTTED_ERRORS, COLOURS, strict=False):
        errors.line(
            "iteration",
            name,
            source=sources["errors"],
            color=colour,
            legend_label=name,
            line_width=2,
        )
    errors.legend.location = "bottom_left"
    payoffs, clouds = (
        [panel(x_axis_label="iteration") for _ in range(2)],
        [panel() for _ in range(2)],
    )
    for side in range(2):
        bounds = sources[f"payoff{side}"] = source("iteration", "estimate", "lower", "upper")
        for name, colour in zip(("estimate", "lower", "upper"), COLOURS, strict=False):
            payoffs[side].line(
                "iteration", name, source=bounds, color=colour, legend_label=name, line_width=2
            )
        points = sources[f"points{side}"] = source("x", "y", "added")
        shade = linear_cmap("added", "Viridis256", None, None)  # type: ignore[arg-type]
        dots = clouds[side].scatter("x", "y", source=points, color=shade, size=5)
        clouds[side].add_layout(dots.construct_color_bar(title="iteration added"), "right")

    def update(snapshot: Snapshot) -> None:
        for name, data in snapshot["sources"].items():
            sources[name].data = {key: np.array(values, float) for key, values in data.items()}
        for kind, payoff, cloud in zip(snapshot["types"], payoffs, clouds, strict=True):
            payoff.title = f"Estimate after {kind}"
            cloud.title = f"Training points after {kind}"
            cloud.xaxis.axis_label, cloud.yaxis.axis_label = snapshot["axes"]

    return grid([[errors, *payoffs], clouds], sizing_mode="stretch_both"), update
