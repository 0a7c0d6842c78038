"""A run as one HTML page, which loads nothing and runs nothing."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from pipeline.output.printing import payoff_rows
from pipeline.output.summary import summarize
from pipeline.store.records import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { border-bottom: 1px solid #ddd; padding: .25rem 1.5rem .25rem 0; text-align: left }
td { overflow-wrap: anywhere }
img { max-width: 100%; margin: 1rem 0 }
.warning { background: #fff3cd; padding: .5rem 1rem }
"""


def page(title: str, body: Sequence[str]) -> str:
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>'
    head += '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
    lines = [f'<!doctype html><html lang="en"><head>{head}</head><body><h1>{escape(title)}</h1>']
    return "\n".join([*lines, *body, "</body></html>\n"])


def run_page(run: Run, figures: Mapping[str, "Figure"]) -> str:
    details = _details("Model", run.header.model), _details("Settings", run.header.settings)
    body = [*result_html(run), *map(image, figures.values()), *details]
    return page(run.path.resolve().name, body)


def result_html(run: Run) -> list[str]:
    summary = summarize(run)
    warnings = summary["warnings"]
    if summary["status"] != "converged":
        warnings = ["This run has not converged.", *warnings]
    reason = f": {summary['reason']}" if summary["reason"] else ""
    gap = "" if summary["gap"] is None else f"The bounds are {summary['gap']:.3%} apart. "
    errors = {
        name: f"{value:.1e}" for name, value in summary["errors"].items() if value is not None
    }
    body = [f'<p class="warning">{escape(warning)}</p>' for warning in warnings]
    body += [
        f"<p>{summary['status'].capitalize()} at iteration {run.iteration}{escape(reason)}. {gap}"
        f"{summary['bellman_solves']:,} solves, of which {summary['failed_solves']} failed, took "
        f"{summary['seconds']:.0f} seconds.</p>",
        table(payoff_rows(run)),
        *(f"<p>{escape(note)}</p>" for note in summary.get("notes", ())),
        table([list(errors), list(errors.values())]),
    ]
    return body


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading."""
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return "<table>" + "\n".join(lines) + "</table>"


def image(figure: "Figure") -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(figure.get_suptitle())}" src="{source}">'


def _details(title: str, values: Mapping[str, Any]) -> str:
    rows = [[key, json.dumps(value, ensure_ascii=False)] for key, value in values.items()]
    return f"<details><summary>{title}</summary>{table([['Key', 'Value'], *rows])}</details>"
