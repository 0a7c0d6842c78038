"""Whole runs of the contract models, from the command's start to its exit."""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import table, timed_run
from model_specs import load_model
from model_specs.catalog.loading import builtin_files
from pipeline import load
from tests.helpers import audit

TRANSITORY = {"# transitory": "transitory"}
# By label: the built-in, edits to its file, and settings.
CASES: dict[str, tuple[str, dict[str, str], list[str]]] = {
    "baseline": ("fernandes-phelan", {}, []),
    "beta 0.99": ("fernandes-phelan", {"beta = 0.9": "beta = 0.99"}, []),
    "two agents": ("two-agents", {}, []),
    "3 types": ("fernandes-phelan-3", {}, []),
    "10 types": ("fernandes-phelan-10", {}, []),
    "15 incomes": ("hidden-income", {}, []),
    "45 incomes": ("hidden-income", TRANSITORY, ["gap_tolerance=0.01"]),
    "life cycle": ("life-cycle", {}, []),
    "disability": ("disability", {}, []),
    "Thomas-Worrall": ("thomas-worrall", {}, []),
    "4 incomes": ("four-incomes", {}, []),
    "Farhi-Werning": ("farhi-werning", {}, []),
}


def measure(label: str, folder: Path) -> list[object]:
    name, edits, settings = CASES[label]
    text, file, store = (
        builtin_files()[name].read_text(),
        folder / "model.toml",
        folder / "run.zarr",
    )
    for old, new in edits.items():
        text = text.replace(old, new)
    file.write_text(text)
    run = timed_run(str(file), *(f"--set={setting}" for setting in settings), store=store)
    model, solution = load_model(file), load(store)
    if hasattr(model, "endowments") and getattr(model, "utility", "crra") == "crra":
        breach = max(audit(solution, model, solution.types[-1], 300))
    else:
        breach = float(abs(solution.simulate(steps=30).slack).max(skipna=True))
    print(label, run["payoff"], run.get("notes", ""), file=sys.stderr)
    counts = [
        f"{run['bellman_solves']:,}",
        run["failed_solves"],
        f"{run['wall']:.0f}",
        f"{run['megabytes']:.0f}",
    ]
    return [label, run["status"], f"{run['gap']:.2%}", f"{breach:.0e}", *counts]


def main(*labels: str) -> None:
    rows = []
    for label in labels or CASES:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(label, Path(folder)))
    table(["Model", "Status", "Gap", "Breach", "Solves", "Failed", "Seconds", "MB"], *rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
