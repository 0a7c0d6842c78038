"""What a reproduction is given, and what it gives back."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Table
from rich.text import Text

from model_specs.schema import ModelSpec
from pipeline import api
from pipeline.families.base_solution import Solution
from pipeline.output import report
from tasks.errors import RunError

Row = dict[str, Any]
Kind = TypeVar("Kind", bound=Solution)


@dataclass(frozen=True)
class Runs:
    """Solves models into a folder, where a later call finds them and carries on."""

    folder: Path
    workers: int | None
    changes: Mapping[str, Any]

    def solve(self, name: str, model: ModelSpec | str, kind: type[Kind], **settings: Any) -> Kind:
        store, settings = self.folder / f"{name}.zarr", {**settings, **self.changes}
        if store.exists():
            solution = api.resume(store, workers=self.workers, **settings)
        else:
            solution = api.solve(model, store, workers=self.workers, **settings)
        if not solution.converged:
            raise RunError(f"{name} did not converge: {solution.summary['reason']}.")
        assert isinstance(solution, kind)
        return solution


@dataclass
class Study:
    tables: dict[str, list[Row]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)

    def as_json(self) -> str:
        def plain(value: object) -> object:
            value = value.item() if isinstance(value, np.generic | np.ndarray) else value
            return None if isinstance(value, float) and not math.isfinite(value) else value

        tables = {
            t: [{k: plain(v) for k, v in row.items()} for row in rows]
            for t, rows in self.tables.items()
        }
        return json.dumps({"tables": tables, "notes": self.notes})

    def print(self) -> None:
        console = Console(
            highlight=False, markup=False, width=None if Console().is_terminal else 120
        )
        for title, rows in self.tables.items():
            heading, *body = _cells(rows)
            table = Table(*heading, box=None)
            for cells in body:
                table.add_row(*map(Text, cells))
            console.print(title, style="bold")
            console.print(table, "")
        for note in self.notes:
            console.print(note)

    def page(self, title: str) -> str:
        body = [
            f"<h2>{escape(name)}</h2>{report.table(_cells(rows))}"
            for name, rows in self.tables.items()
        ]
        body += [f"<p>{escape(note)}</p>" for note in self.notes]
        return report.page(title, [*body, *map(report.image, self.figures)])


def _cells(rows: list[Row]) -> list[list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.4f}" if 0.01 <= abs(value) < 1e4 or value == 0 else f"{value:.2e}"
        return "" if value is None else str(value)

    return [
        [key.replace("_", " ") for key in rows[0]],
        *([text(v) for v in row.values()] for row in rows),
    ]
