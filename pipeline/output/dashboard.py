"""Our live page on the Dask dashboard, at /dyninc.

The driver leaves a small snapshot in the scheduler's metadata after each iteration, and every
open page redraws when that changes.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from pipeline.cluster.pool import Pool
from pipeline.engine.family import Family
from pipeline.store.history import PLOTTED_ERRORS, History, length

PAGE = "dyninc"
MAX_ROWS, MAX_POINTS = 300, 1000  # that a snapshot holds, so that its size is bounded
REFRESH_MILLISECONDS = 500
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555")


class LivePage:
    """An observer of the loop."""

    def __init__(self, pool: Pool, family: Family[Any], types: list[str], title: str) -> None:
        self._client, self._family, self._types, self._title = pool.client, family, types, title
        self._is_shown = False
        with suppress(Exception):  # a scheduler that is not ours may have no dashboard
            self._is_shown = pool.has_dashboard and pool.client.run_on_scheduler(_install)

    def __call__(self, history: History, state: Any, *_: Any) -> None:
        if self._is_shown:
            self._client.set_metadata(PAGE, self._snapshot(history, state))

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


def _install(dask_scheduler: Any) -> bool:
    """Runs on the scheduler. Adds the page, and a link to it in the dashboard's menu."""
    from bokeh.server.tornado import BokehTornado
    from distributed.dashboard.core import BokehApplication
    from distributed.dashboard.scheduler import template_variables
    from tornado.ioloop import IOLoop

    variables = template_variables(dask_scheduler)
    if PAGE not in variables["pages"]:
        server, pages = dask_scheduler.http_application, {f"/{PAGE}": _draw}
        prefix = next(app.prefix for app in server.applications if isinstance(app, BokehTornado))
        application = BokehApplication(pages, dask_scheduler, prefix, variables)
        server.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        variables["pages"].insert(1, PAGE)
    return True


def _draw(scheduler: Any, variables: dict[str, Any], document: Any) -> None:
    from bokeh.layouts import column, grid
    from bokeh.models import ColumnDataSource
    from bokeh.models.widgets.markups import Div
    from bokeh.plotting import figure
    from bokeh.transform import linear_cmap
    from distributed.dashboard.components import add_periodic_callback
    from distributed.dashboard.components.scheduler import env

    def panel(**options: Any) -> figure:
        return figure(sizing_mode="stretch_both", toolbar_location="above", title="", **options)

    def source(*columns: str) -> ColumnDataSource:
        return ColumnDataSource({name: [] for name in columns})

    heading: Any = Div(text="Waiting for the first iteration", render_as_text=True)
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

    class Refresher:
        shown = None

        def update(self) -> None:
            snapshot = scheduler.get_metadata([PAGE], None)
            if snapshot is None or snapshot is self.shown:
                return
            self.shown, heading.text = snapshot, snapshot["heading"]
            for name, data in snapshot["sources"].items():
                sources[name].data = {key: np.array(values, float) for key, values in data.items()}
            for kind, payoff, cloud in zip(snapshot["types"], payoffs, clouds, strict=True):
                payoff.title = f"Estimate after {kind}"
                cloud.title = f"Training points after {kind}"
                cloud.xaxis.axis_label, cloud.yaxis.axis_label = snapshot["axes"]

    refresher = Refresher()
    refresher.update()
    add_periodic_callback(document, refresher, REFRESH_MILLISECONDS)
    panels = grid([[errors, *payoffs], clouds], sizing_mode="stretch_both")
    document.add_root(column(heading, panels, sizing_mode="stretch_both"))
    document.title, document.template = "Dask: dyninc", env.get_template("simple.html")
    document.template_variables.update(variables)
