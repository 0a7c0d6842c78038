"""Results as text: a table, JSON or CSV."""

import csv
import io
import json
import shlex
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from model_specs import InputError
from pipeline.output.numbers import ROUNDINGS, aligned, rounded
from pipeline.output.summary import summarize
from pipeline.output.sweeps import summarize_sweep, sweep_lines
from pipeline.store.records import Run

if TYPE_CHECKING:
    import xarray as xr

CSV_ROWS = 20_000  # made into text at a time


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
    if errors and "outcome_error" not in summary.get("accuracy", ()):  # which says more
        lines.append(f"Errors: {', '.join(errors)}")
    lines.append(
        f"{summary['bellman_solves']:,} solves ({summary['failed_solves']} failed) "
        f"in {summary['seconds']:.1f} s."
    )
    return lines


def payoff_rows(run: Run) -> list[list[str]]:
    """With a heading."""
    payoffs = summarize(run)["payoff"]
    largest = max((abs(own["estimate"] or 0) for own in payoffs.values()), default=0)
    rows = [[*run.header.headings, "Lower bound", "Upper bound"]] + [
        [name, *(rounded(payoff[key], rounding, largest) for key, rounding in ROUNDINGS.items())]
        for name, payoff in payoffs.items()
    ]
    return rows if "lower" in run.history else [row[:2] for row in rows]


def as_csv(simulation: "xr.Dataset") -> str:
    """A row for each step."""
    return "".join(csv_parts(simulation, ("step",), missing=np.nan))


def csv_parts(data: "xr.Dataset", keys: tuple[str, ...], missing: object = "") -> Iterator[str]:
    """A heading, and a row for each combination of the leading dimensions `keys`.

    A variable with a further dimension gets a column for each label.
    """
    grids = np.meshgrid(*(data[key].values for key in keys), indexing="ij")
    columns = [(key, grid.ravel()) for key, grid in zip(keys, grids, strict=True)]
    for name, variable in data.data_vars.items():
        names = [str(name)]
        if variable.ndim > len(keys):
            names = [f"{name}_{label}" for label in data[variable.dims[-1]].values]
        columns += zip(names, variable.values.reshape(-1, len(names)).T, strict=True)
    yield _csv([[_inert(name) for name, _ in columns]])
    for first in range(0, grids[0].size, CSV_ROWS):
        cells = (_cells(values[first : first + CSV_ROWS], missing) for _, values in columns)
        yield _csv(zip(*cells, strict=True))


def _cells(values: np.ndarray, missing: object) -> list[object]:
    if values.dtype.kind in "UO":
        return list(map(_inert, values.tolist()))
    cells = values.astype(object)
    cells[np.isnan(values)] = missing
    return list(cells)


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """Keeps a spreadsheet from running a name as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_output(path: Path, text: str | Iterable[str]) -> None:
    parts = [text] if isinstance(text, str) else text
    with _writing(path) as target, target.open("w", encoding="utf-8", newline="") as file:
        file.writelines(parts)


def write_zarr(path: Path, data: "xr.Dataset") -> None:
    # Zarr 3 has a standard type only for text of any length.
    texts = {name: v.astype(object) for name, v in data.variables.items() if v.dtype.kind == "U"}
    with _writing(path) as target:
        data.assign(texts).to_zarr(target, mode="w-", consolidated=False, zarr_format=3)


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    """Where to write, so that a reader never sees a part."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            yield path
            return
        final = path.resolve()
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=final.parent) as folder:
            yield Path(folder, final.name)
            Path(folder, final.name).replace(final)
    except OSError as error:
        raise InputError(
            f"--out: cannot write {path} ({error.strerror}). Choose another path."
        ) from None
