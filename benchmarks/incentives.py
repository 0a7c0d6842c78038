"""Hidden actions, lotteries, public states and commitment: whole runs, their growth, and a leaf."""

import sys
import time

from benchmarks import incentive_models
from benchmarks.common import table, timed_run, warm_up
from pipeline import solve
from pipeline.cluster.local import local_pool
from tests.tasks.contracts.test_lottery_leaf import LinearLeaves

BUILT_INS = "phelan-townsend", "unemployment", "risk-sharing", "firm-financing", "human-capital"
WIDTH = 2e-3  # of the money at stake, for the models of 40 years
SCALING_WIDTH = 1e-3


def runs() -> None:
    models = {name: (name,) for name in BUILT_INS} | {
        name: (f"{incentive_models.__file__}:{name}", f"--set=width_tolerance={WIDTH}")
        for name in ("cobb_douglas", "ghh")
    }
    rows = []
    for name, arguments in models.items():
        run = timed_run(*arguments)
        width = max(own["upper"] - own["lower"] for own in run["payoff"].values())
        shares = width / run["money_at_stake"], run["accuracy"]["outcome_error"]
        rows.append(
            [
                *(name, run["status"], len(run["warnings"])),
                *(f"{own:.4%}" for own in (*shares, run["lottery_share"])),
                *(f"{run['bellman_solves']:,}", run["failed_solves"]),
                *(f"{run[key]:.0f}" for key in ("wall", "megabytes")),
            ]
        )
    heading = "Model Status Warnings Width Outcomes Lotteries Solves Failed Seconds MB"
    table([*heading.split()], *rows)


def public_states() -> None:
    rows = []
    with local_pool(2) as pool:
        warm_up(pool.client)
        for moves in "neighbour", "any", "study":
            row: list[object] = [moves]
            for count in 1, 3, 10:
                model = incentive_models.with_public_states(count, moves)
                run = solve(model, None, pool.client, width_tolerance=SCALING_WIDTH, progress=False)
                assert run.converged
                row.append(f"{run.summary['seconds']:.1f} s, {run.summary['bellman_solves']:,}")
            rows.append(row)
    table(["Moves", "1 state", "3 states", "10 states"], *rows)


def leaf() -> None:
    rows = []
    for efforts in 4, 20, 100:
        leaves, times, values = LinearLeaves(efforts, points=100, leaves=10), [], []
        leaves.by_kernel()
        for way in leaves.by_kernel, leaves.by_highs:
            began = time.perf_counter()
            values.append(way())
            times.append(f"{100 * (time.perf_counter() - began):.2f}")
        rows.append([efforts, *times, f"{abs(values[0] - values[1]).max():.0e}"])
    table(["Actions", "Ours, ms", "HiGHS, ms", "Difference"], *rows)


def main(*parts: str) -> None:
    for part in runs, public_states, leaf:
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
