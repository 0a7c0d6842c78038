"""What the GP and active learning add to the hull of known contracts, against whole event trees.

The first variant has default settings. The others then get as many iterations as it takes to spend
at least as many seconds. Errors are those of the contract after the middle type.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from benchmarks.common import table, warm_up
from model_specs import tauchen
from pipeline import resume, solve
from pipeline.cluster.local import local_pool
from tests.references.economies import Economy, follow, outcome_error

NEVER = {"width_tolerance": 1e-12}
VARIANTS: dict[str, dict[str, Any]] = {
    "GP, active learning": {},
    "GP, uniform points": {"acquisition": "uniform", **NEVER},
    # The GP is kept too small to cost anything, and all other solves go to the bounds.
    "Hull alone": {"guided": False, "max_points": 10, **NEVER},
}


def economy(hides: str, count: int, periods: int, **terms: Any) -> Economy:
    logs, chain = tauchen(count, 0.7, 0.25, 1.5)
    beta = 0.85
    reservation = terms.pop("flow") * (1 - beta**periods) / (1 - beta)
    chains = np.array([chain] * periods)
    return Economy(hides, np.exp(logs), chains, beta, reservation_utility=reservation, **terms)


WORK = {"consumption": (0.01, 100), "output": (0, 100), "power": 3.0, "flow": -0.35}
MODELS = {
    "3 skills, 7 periods": lambda: economy("skills", 3, 7, **WORK),
    "7 skills, 4 periods": lambda: economy("skills", 7, 4, **WORK),
    "2 tastes, 11 periods": lambda: economy("tastes", 2, 11, consumption=(0.01, 100), flow=0.0),
    "3 incomes, 7 periods, a floor that binds": lambda: economy(
        "income", 3, 7, consumption=(0, 100), risk_aversion=0.5, lies=np.tri(3) > 0, flow=1.6
    ),
}


def solved(model: Any, client: Client, store: Path, seconds: float, **settings: Any) -> Any:
    if not seconds:
        return solve(model, store, client, progress=False)
    solution = solve(model, store, client, progress=False, max_iterations=1, **settings)
    while (done := solution.summary)["seconds"] < seconds and "max_iterations" in done["reason"]:
        solution = resume(store, client, progress=False, max_iterations=done["iteration"] + 1)
    return solution


def measure(name: str, client: Client, folder: Path) -> list[list[object]]:
    own, rows, seconds = MODELS[name](), list[list[object]](), 0.0
    start = len(own.types) // 2
    truth = own.solve(start)
    for variant, settings in VARIANTS.items():
        solution = solved(own.model(), client, folder / f"{variant}.zarr", seconds, **settings)
        seconds = seconds or solution.summary["seconds"]
        found = follow(own, solution, start, certified=variant == "Hull alone")
        quantities = {good: np.zeros(len(own.tree.nodes)) for good in found.outcomes}
        for good, values in found.outcomes.items():
            quantities[good][own.tree.probability(start) > 0] = values
        wedges = zip(
            own.tree.mean_wedges(start, quantities),
            (truth.labour_wedge, truth.saving_wedge),
            strict=True,
        )
        misses = [np.nanmax(np.abs(ours - true), initial=0) for ours, true in wedges]
        errors = [
            f"{error:.0e}" if error else "" for error in (outcome_error(found, truth), *misses)
        ]
        rows.append([name, variant, *errors, f"{solution.summary['seconds']:.1f}"])
    return rows


def main(*names: str) -> None:
    rows = []
    with local_pool(2) as pool:
        warm_up(pool.client)
        for name in names or MODELS:
            with tempfile.TemporaryDirectory() as folder:
                rows += measure(name, pool.client, Path(folder))
    table(["Model", "Variant", "Outcomes", "Labour wedge", "Saving wedge", "Seconds"], *rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
