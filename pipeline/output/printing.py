"""Results as text: a table, JSON or CSV."""

import csv
import io
import json
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from model_specs import InputError
from pipeline.output.numbers import ROUNDINGS, aligned, rounded
from pipeline.output.summary import summarize
from pipeline.output.sweeps import summarize_sweep, sweep_lines
from pipeline.store.arrays import replace_file
from pipeline.store.records import Run

if TYPE_CHECKING:
    import xarray as xr


def summary_of(run: Run) -> dict[str, Any]:
    return summarize_sweep(run) if run.header.sweep else summarize(run)


def print_run(run: Run, *, as_json: bool) -> None:
    summary = summary_of(run)
    for warning in summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps(summary))
    else:
        print(as_text(run))


def as_text(run: Run) -> str:
    header = run.header
    lines = sweep_lines(run) if header.sweep else _run_lines(run)
    can_go_on = not header.sweep or any(outcome.can_go_on for outcome in run.outcomes)
    if header.status == "running":
        lines += header.directions
    elif header.status == "queued":
        lines.append(f"Waiting for SLURM job {header.job}.")
    elif header.status in ("stopped", "failed") and run.path.is_dir() and can_go_on:
        lines.append(f"To continue: dyninc resume {shlex.quote(str(run.path))}")
    return "\n".join(lines)


def _run_lines(run: Run) -> list[str]:
    summary = summarize(run)
    reason = f": {summary['reason']}" if summary["reason"] else ""
    lines = [f"{summary['status'].capitalize()} at iteration {summary['iteration']}{reason}"]
    lines += aligned(payoff_rows(run))
    if summary["gap"] is not None:
        lines.append(f"The bounds are {summary['gap']:.3%} apart.")
    lines += summary.get("notes", ())
    errors = [f"{name} {size:.1e}" for name, size in summary["errors"].items() if size is not None]
    if errors:
        lines.append(f"Errors: {', '.join(errors)}")
    lines.append(
        f"{summary['bellman_solves']:,} solves ({summary['failed_solves']} failed) "
        f"in {summary['seconds']:.1f} s."
    )
    return lines


def payoff_rows(run: Run) -> list[list[str]]:
    """With a heading."""
    rows = [[*run.header.headings, "Lower bound", "Upper bound"]] + [
        [name, *(rounded(payoff[key], rounding) for key, rounding in ROUNDINGS.items())]
        for name, payoff in summarize(run)["payoff"].items()
    ]
    return rows if "lower" in run.history else [row[:2] for row in rows]


def as_csv(simulation: "xr.Dataset") -> str:
    """A row for each step. A variable with a further dimension gets a column for each label."""
    columns = {"step": simulation["step"].values}
    for name, variable in simulation.data_vars.items():
        if variable.ndim == 1:
            columns[str(name)] = variable.values
        else:
            labels = simulation[variable.dims[1]].values
            columns |= {
                f"{name}_{label}": v for label, v in zip(labels, variable.values.T, strict=True)
            }
    text = io.StringIO()
    rows = [list(columns), *zip(*(values.tolist() for values in columns.values()), strict=True)]
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """Keeps a spreadsheet from running a name as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_output(path: Path, text: str) -> None:
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_text(text, encoding="utf-8")
        else:
            replace_file(path.resolve(), text.encode())
    except OSError as error:
        raise InputError(
            f"--out: cannot write {path} ({error.strerror}). Choose another path."
        ) from None
