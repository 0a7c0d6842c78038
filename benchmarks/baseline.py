"""Both two-type built-ins with default settings, for seeds 0 to 4. Estimates are unclipped."""

import tempfile
from pathlib import Path

from benchmarks.common import table, timed_run
from model_specs import load_model
from pipeline import load
from tests.helpers import REFERENCE, audit


def main() -> None:
    rows: list[list[object]] = []
    for name in REFERENCE:
        for seed in range(5):
            with tempfile.TemporaryDirectory() as folder:
                store = Path(folder) / "run.zarr"
                run = timed_run(name, "--seed", str(seed), store=store)
                solution = load(store)
                unclipped = solution.history.unclipped_estimate[-1].values
                breach = max(audit(solution, load_model(name), "H", 1000, seed))
            payoffs = [
                f"{estimate:.5f} " + "[{lower:.5f}, {upper:.5f}]".format(**p)
                for estimate, p in zip(unclipped, run["payoff"].values(), strict=True)
            ]
            error = max(run["errors"]["global_l2"], run["errors"]["path_l2"])
            rows.append(
                [
                    name,
                    seed,
                    run["status"],
                    *payoffs,
                    f"{run['gap']:.3%}",
                    f"{error:.0e}",
                    f"{breach:.0e}",
                    f"{run['wall']:.0f}",
                    f"{run['megabytes']:.0f}",
                ]
            )
    table(
        ["Model", "Seed", "Status", "L", "H", "Gap", "Error (33)", "Breach", "Seconds", "MB"], *rows
    )
