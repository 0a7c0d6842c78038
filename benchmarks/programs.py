"""Dynamic programs and equilibria, from the command's start to its exit."""

import tempfile
from pathlib import Path

from benchmarks.common import table, timed_run
from model_specs.catalog.loading import builtin_files


def growth(folder: Path) -> None:
    rows, file = [], folder / "growth.toml"
    for sectors in (2, 3, 10, 100, 500):
        text = builtin_files()["growth"].read_text()
        file.write_text(text.replace("sectors = 10", f"sectors = {sectors}"))
        run = timed_run(str(file))
        errors = (
            f"{run['accuracy'][key]:.0e}"
            for key in ("bellman_mean", "euler_mean", "path_euler_mean")
        )
        rows.append(
            [sectors, run["status"], *errors, f"{run['wall']:.0f}", f"{run['megabytes']:.0f}"]
        )
    table(
        ["Sectors", "Status", "Bellman residual", "Euler error", "On path", "Seconds", "MB"], *rows
    )


def others() -> None:
    runs = {name: timed_run(name) for name in ("ramsey", "limited-commitment", "olg")}
    rows = [
        [name, r["status"], r["iteration"], f"{r['wall']:.1f}", f"{r['megabytes']:.0f}"]
        for name, r in runs.items()
    ]
    table(["Model", "Status", "Iterations", "Seconds", "MB"], *rows)


def main() -> None:
    timed_run("ramsey")  # compiles, if need be
    with tempfile.TemporaryDirectory() as folder:
        growth(Path(folder))
    others()
