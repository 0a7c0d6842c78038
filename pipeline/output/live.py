"""Our live page on the Dask dashboard, at /dyninc.

The driver leaves a small snapshot in the scheduler's metadata, and every open page redraws when
that changes. A scheduler may serve runs and sweeps in turn, so each brings its own layout.
"""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pipeline.cluster.directions import PAGE
from pipeline.cluster.pool import Pool

REFRESH_MILLISECONDS = 500
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555")
Snapshot = dict[str, Any]  # plain data, with a `heading`
# From a first snapshot to Bokeh's panels, and the function that puts a snapshot in them.
Layout = Callable[[Snapshot], tuple[Any, Callable[[Snapshot], None]]]


class Board:
    def __init__(self, pool: Pool, layout: Layout) -> None:
        self._client, self._is_shown = pool.client, False
        self._labels = {"layout": layout.__module__, "owner": uuid.uuid4().hex}
        with suppress(Exception):  # a scheduler that is not ours may have no dashboard
            self._is_shown = pool.has_dashboard and pool.client.run_on_scheduler(_install, layout)
        pool.has_page = self._is_shown

    def post(self, snapshot: Callable[[], Snapshot]) -> None:
        if self._is_shown:
            self._client.set_metadata(PAGE, {**snapshot(), **self._labels})


def panel(**options: Any) -> Any:
    from bokeh.plotting import figure

    return figure(sizing_mode="stretch_both", toolbar_location="above", **{"title": "", **options})


def source(*columns: str) -> Any:
    from bokeh.models import ColumnDataSource

    return ColumnDataSource({name: [] for name in columns})


_layouts: dict[str, Layout] = {}  # on the scheduler


def _install(layout: Layout, dask_scheduler: Any) -> bool:
    """Runs on the scheduler. Adds the page, and a link to it in the dashboard's menu."""
    from bokeh.server.tornado import BokehTornado
    from distributed.dashboard.core import BokehApplication
    from distributed.dashboard.scheduler import template_variables
    from tornado.ioloop import IOLoop

    server = dask_scheduler.http_application
    prefixes = [app.prefix for app in server.applications if isinstance(app, BokehTornado)]
    if not prefixes:  # it serves no dashboard
        return False
    _layouts[layout.__module__] = layout
    variables = template_variables(dask_scheduler)
    if PAGE not in variables["pages"]:
        application = BokehApplication({f"/{PAGE}": _draw}, dask_scheduler, prefixes[0], variables)
        server.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        variables["pages"].insert(1, PAGE)
    return True


def _draw(scheduler: Any, variables: dict[str, Any], document: Any) -> None:
    from bokeh.layouts import column
    from bokeh.models.widgets.markups import Div
    from distributed.dashboard.components import add_periodic_callback
    from distributed.dashboard.components.scheduler import env

    heading: Any = Div(text="Waiting for the first iteration", render_as_text=True)
    root: Any = column(heading, sizing_mode="stretch_both")

    class Refresher:
        shown: Snapshot | None = None

        def update(self) -> None:
            snapshot = scheduler.get_metadata([PAGE], None)
            if snapshot is None or snapshot is self.shown:
                return
            if self.shown is None or snapshot["owner"] != self.shown["owner"]:
                panels, self.fill = _layouts[snapshot["layout"]](snapshot)
                root.children = [heading, panels]
            self.shown, heading.text = snapshot, snapshot["heading"]
            self.fill(snapshot)

    refresher = Refresher()
    refresher.update()
    add_periodic_callback(document, refresher, REFRESH_MILLISECONDS)
    document.add_root(root)
    document.title, document.template = "Dask: dyninc", env.get_template("simple.html")
    document.template_variables.update(variables)
