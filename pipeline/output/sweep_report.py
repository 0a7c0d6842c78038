"""A sweep's figures and its page: the payoffs, with their bounds, against each parameter."""

from collections import defaultdict
from collections.abc import Mapping
from html import escape

import numpy as np
from matplotlib.figure import Figure

from pipeline.output.figures import panels, styled
from pipeline.output.report import image, page, table
from pipeline.output.sweeps import (
    counted,
    end_types,
    named,
    positions,
    summarize_sweep,
    sweep_rows,
    troubles,
)
from pipeline.store.records import Run
from pipeline.store.sweeps import PAYOFFS, design_of, results

MAX_FIGURES, MAX_LINES = 12, 10


def sweep_figures(run: Run) -> dict[str, Figure]:
    return {name: _against(run, name) for name in design_of(run.header).parameters[:MAX_FIGURES]}


@styled
def _against(run: Run, name: str) -> Figure:
    """Calibrations that differ in this parameter alone are joined by a line."""
    calibrations, kinds = list(design_of(run.header)), end_types(run.header)
    variables = results(run.header, run.outcomes)
    has_converged = variables["status"][1].ravel() == "converged"
    x, ticks = positions([values[name] for values in calibrations])
    lines = defaultdict(list)
    for number in np.argsort(x, kind="stable"):
        lines[named({k: v for k, v in calibrations[number].items() if k != name})].append(number)
    figure, all_axes = panels(f"Against {name}", len(kinds))
    for axes, kind in zip(all_axes, kinds, strict=True):
        estimate, lower, upper = (
            variables[key][1][..., run.header.types.index(kind)].ravel() for key in PAYOFFS
        )
        good = np.where(has_converged, estimate, np.nan)
        if len(lines) <= MAX_LINES:
            for label, own in lines.items():
                axes.plot(x[own], good[own], "o-", markersize=4, label=label or "converged")
        else:
            axes.plot(x, good, "o", markersize=3, label="converged")
        rest = np.where(has_converged, np.nan, estimate)
        if np.isfinite(rest).any():
            axes.plot(x, rest, "x", color="firebrick", label="not converged")
        if (has_bounds := np.isfinite(upper - lower)).any():
            middle, half = (lower + upper)[has_bounds] / 2, abs(upper - lower)[has_bounds] / 2
            style = {"fmt": "none", "ecolor": "black", "elinewidth": 0.8, "capsize": 4}
            axes.errorbar(x[has_bounds], middle, half, label="bounds", **style)
        if ticks:
            axes.set_xticks(range(len(ticks)), ticks, rotation=20, ha="right")
        axes.set(
            xlabel=name, ylabel=run.header.headings[1], title=f"{run.header.headings[0]} {kind}"
        )
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def sweep_html(run: Run, figures: Mapping[str, Figure], rows: int | None = None) -> list[str]:
    summary = summarize_sweep(run)
    reason = f": {summary['reason']}" if summary["reason"] else ""
    warnings = [*troubles(run), *run.header.warnings] + [
        f"{named(own['parameters'])}: {warning}"
        for own in summary["calibrations"]
        for warning in own.get("warnings", ())
    ]
    return [
        f"<p>{summary['status'].capitalize()}{escape(reason)}. {counted(run.outcomes)}. "
        f"{summary['bellman_solves']:,} solves, of which {summary['failed_solves']} failed.</p>",
        *map(image, figures.values()),
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings[:rows]),
        table(sweep_rows(run)[: rows and rows + 1]),
    ]


def sweep_page(run: Run) -> str:
    return page(run.path.resolve().name, sweep_html(run, sweep_figures(run)))
