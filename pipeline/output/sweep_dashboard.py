"""A sweep on the dashboard's page: its progress, and its payoffs against the parameters."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline.cluster.pool import Pool
from pipeline.output.live import COLOURS, Board, Snapshot, panel, source
from pipeline.output.sweeps import counted, end_types, positions
from pipeline.store.records import Header, Outcome
from pipeline.store.sweeps import PAYOFFS, design_of

MAX_PARAMETERS, MAX_POINTS = 3, 2000  # that a snapshot holds, so that its size is bounded
SHADES = {"converged": COLOURS[0], "unfinished": COLOURS[2], "waiting": "#dddddd"}
TROUBLE = COLOURS[1]


class LiveSweep:
    def __init__(self, pool: Pool, header: Header, title: str) -> None:
        design = design_of(header)
        self._board, self._title, self._kinds = Board(pool, _layout), title, end_types(header)
        self._heading, self._step = header.headings[0], -(-len(design) // MAX_POINTS)
        self._axes = {
            name: positions([values[name] for values in design][:: self._step])
            for name in design.parameters[:MAX_PARAMETERS]
        }

    def __call__(self, outcomes: Sequence[Outcome]) -> None:
        self._board.post(lambda: self._snapshot(outcomes))

    def _snapshot(self, outcomes: Sequence[Outcome]) -> Snapshot:
        shown = outcomes[:: self._step]
        payoffs = [outcome.summary.get("payoff", {}) for outcome in shown]
        return {
            "heading": f"{self._title}: {counted(outcomes)}",
            "counts": sorted(Counter(outcome.status for outcome in outcomes).items()),
            "axes": [(name, x.tolist(), ticks) for name, (x, ticks) in self._axes.items()],
            "statuses": [outcome.status for outcome in shown],
            "payoffs": {
                f"{self._heading} {kind}": {
                    key: [payoff.get(kind, {}).get(key) for payoff in payoffs] for key in PAYOFFS
                }
                for kind in self._kinds
            },
        }


def _layout(first: Snapshot) -> tuple[Any, Callable[[Snapshot], None]]:
    from bokeh.layouts import column, grid
    from bokeh.models import PlainText

    counts, progress = source("left", "right", "colour", "status"), panel(height=130)
    progress.sizing_mode, progress.yaxis.visible, progress.ygrid.visible = (
        "stretch_width",
        False,
        False,
    )
    progress.hbar(
        y=0, left="left", right="right", color="colour", source=counts, legend_field="status"
    )
    progress.legend.orientation, progress.toolbar_location = "horizontal", None
    progress.add_layout(progress.legend[0], "above")
    columns = [f"x{i}" for i in range(len(first["axes"]))]
    sources = {title: source(*columns, *PAYOFFS, "colour") for title in first["payoffs"]}
    rows = []
    for title, data in sources.items():
        rows.append([panel(title=f"{title}: estimate and bounds") for _ in columns])
        for plot, x, (name, _, ticks) in zip(rows[-1], columns, first["axes"], strict=True):
            plot.segment(x, "lower", x, "upper", source=data, color="black")
            plot.scatter(x, "estimate", source=data, color="colour", size=7)
            plot.xaxis.axis_label = PlainText(text=name)
            if ticks:
                plot.xaxis.ticker = list(range(len(ticks)))
                plot.xaxis.major_label_overrides = {
                    i: PlainText(text=t) for i, t in enumerate(ticks)
                }

    def update(snapshot: Snapshot) -> None:
        statuses, sizes = zip(*snapshot["counts"], strict=True)
        ends = np.cumsum(sizes)
        counts.data = {
            "left": ends - sizes,
            "right": ends,
            "colour": _colours(statuses),
            "status": list(statuses),
        }
        for title, payoffs in snapshot["payoffs"].items():
            sources[title].data = {
                **{key: np.array(values, float) for key, values in payoffs.items()},
                **{x: list(axis[1]) for x, axis in zip(columns, snapshot["axes"], strict=True)},
                "colour": _colours(snapshot["statuses"]),
            }

    return column(
        progress, grid(rows, sizing_mode="stretch_both"), sizing_mode="stretch_both"
    ), update


def _colours(statuses: Sequence[str]) -> list[str]:
    return [SHADES.get(status, TROUBLE) for status in statuses]
