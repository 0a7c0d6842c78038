"""What the GP and active learning each add to the hull of known contracts.

Every variant runs until its bounds are within the default width. Payoffs are those after the last
type, less the highest lower bound of any variant. What a policy earns is its first value plus its
discounted Bellman residuals along simulated paths. That has the mean of its simulated payoff, and
far less noise.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from tasks.contracts.simulation import periods

from benchmarks.common import table
from model_specs import load_model
from pipeline import solve
from pipeline.cluster.local import local_pool
from tasks.arrays import stream, weighted
from tests.pipeline.families.contracts.test_ordinary import thomas_worrall, two_incomes

MODELS: dict[str, tuple[Callable[[], Any], int]] = {  # and the paths to simulate
    "fernandes-phelan": (lambda: load_model("fernandes-phelan"), 60),
    "fernandes-phelan-3": (lambda: load_model("fernandes-phelan-3"), 40),
    "hidden-income": (lambda: load_model("hidden-income"), 12),
    "thomas-worrall": (lambda: thomas_worrall(5, 0.8, -0.056, limit=6), 60),
    "crra-2": (lambda: two_incomes([0.7, 1.3], 2, [0.1, 3], 0.95, -21.0), 20),
}
PATIENCE = 300  # seconds: a GP of uniform points may never settle
VARIANTS: dict[str, dict[str, Any]] = {
    "GP, active": {},
    "GP, uniform": {"acquisition": "uniform"},
    # The bounds then owe nothing to the GP, which is kept too small to cost anything.
    "hull alone": {"guided": False, "initial_points": 10, "new_points": 0},
}


def earnings(solution: Any, certified: bool, paths: int) -> tuple[float, float]:
    """Of a policy after the last type, and the standard error. All policies get the same luck."""
    economy, policy, kind = solution._economy, solution._choose(certified), len(solution.types) - 1
    program, first = economy.program, policy.first_menus(np.array([kind]))
    length = round(8 / (1 - economy.discount))
    states = np.repeat(weighted(first.utility, program.basis), paths, axis=0)
    luck = stream(0, "earnings").random((length, paths))
    total, expected = np.full(paths, first.value[0]), None
    walk = periods([policy] * length, np.full(paths, kind), states, luck)
    for number, period in enumerate(walk):
        if expected is not None:
            surprises = np.where(
                period.menus.solved, period.menus.value - expected[period.paths], 0
            )
            total[period.paths] += economy.discount**number * surprises
        expected = np.zeros(paths)
        expected[period.paths] = period.menus.continuation[
            np.arange(len(period.paths)), period.reports
        ]
    earned = economy.payoffs(total)
    return float(earned.mean()), float(earned.std(ddof=1) / np.sqrt(paths))


def measure(name: str, client: Any) -> list[list[object]]:
    (model, paths), found = MODELS[name], {}
    for variant, settings in VARIANTS.items():
        solution = solve(model(), client=client, progress=False, max_seconds=PATIENCE, **settings)
        history, is_hull = solution.history.isel(type=-1), variant == "hull alone"
        narrow = history.isel(iteration=int((history.bounds_excess <= 1).argmax("iteration")))
        estimate = history.lower[-1] if is_hull else history.unclipped_estimate[-1]
        variant += "" if solution.converged else ", not converged"
        found[variant] = float(estimate), *earnings(solution, is_hull, paths), narrow
    lower = max(float(narrow.lower) for *_, narrow in found.values())
    upper = min(float(narrow.upper) for *_, narrow in found.values())
    return [
        [
            f"{name}, truth in [0, {upper - lower:.1e}]",
            variant,
            f"{estimate - lower:+.1e}",
            f"{earned - lower:+.1e} ± {error:.0e}",
            f"{float(narrow.upper - narrow.lower):.1e}",
            f"{int(narrow.bellman_solves):,}",
            f"{float(narrow.seconds):.1f}",
        ]
        for variant, (estimate, earned, error, narrow) in found.items()
    ]


def main(*names: str) -> None:
    heading = ["Model", "Variant", "Estimate", "Policy earns"]
    with local_pool(2) as pool:
        solve(load_model("fernandes-phelan"), client=pool.client, max_iterations=1, progress=False)
        for name in names or MODELS:
            table([*heading, "Width", "Solves", "Seconds"], *measure(name, pool.client))


if __name__ == "__main__":
    main(*sys.argv[1:])
