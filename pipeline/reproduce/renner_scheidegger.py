"""Renner and Scheidegger (2022), sections 4.6 and 5."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pipeline.families.contracts.solution import ContractSolution
from pipeline.output.figures import styled
from pipeline.reproduce.study import Row, Runs, Study

# In per cent: global and on path, each as Eq. (33) and as its largest term.
PUBLISHED_ERRORS = {
    "Table 2": (1.7e-6, 8.2e-6, 2.8e-8, 2.6e-6),
    "Table 4": (7.7e-4, 4.0e-3, 7.4e-8, 5.5e-6),
}
# By model and agent: Table 5's payoffs after L and after H, and Table 6's mean along a path.
PUBLISHED = {
    ("one agent", "high-risk"): (1.193, 1.616, -3.12),
    ("one agent", "low-risk"): (1.199, 1.774, -1.67),
    ("two agents", "high-risk"): (1.161, 1.607, -6.77),
    ("two agents", "low-risk"): (1.193, 1.774, -4.55),
}
STEPS, PATHS = 1000, 8


def study(runs: Runs) -> Study:
    high, low, both = (
        runs.solve(name, name, ContractSolution)
        for name in ("fernandes-phelan", "fernandes-phelan-low-risk", "two-agents")
    )
    payoffs, means, paths = [], [], []
    for (model, agent), (*published, mean), solution in zip(
        PUBLISHED, PUBLISHED.values(), (high, low, both, both), strict=True
    ):
        prefix = f"{agent}/" if solution is both else ""
        for previous, value in zip("LH", published, strict=True):
            ours = solution.summary["payoff"][prefix + previous]
            payoffs.append(
                {"model": model, "agent": agent, "previous": previous, "published": value, **ours}
            )
        paths.append(solution.simulate(steps=STEPS, start=prefix + "L", paths=PATHS))
        each = paths[-1].value.mean("step").values
        error = each.std(ddof=1) / np.sqrt(PATHS)
        means.append(
            {
                "model": model,
                "agent": agent,
                "published": mean,
                "ours": each.mean(),
                "standard_error": error,
            }
        )
    costs = [
        {"previous": previous, "quantity": name, **ends}
        for previous, table in both.summary["adverse_selection"].items()
        for name, ends in table.items()
    ]
    return Study(
        {
            "Table 2: errors with one agent, in per cent": _errors("Table 2", high),
            "Table 4: errors with two agents, in per cent": _errors("Table 4", both),
            "Table 5: the principal's best payoff": payoffs,
            f"Table 6: the principal's mean value along {STEPS:,} periods": means,
            "Adverse selection, with equal shares of both agents": costs,
        },
        [
            "A published payoff outside our bounds is not the optimum of the stated model. "
            "Eq. (33) measures a change, which is small at a wrong answer too.",
            "Under Eq. (11) the second agent costs nothing, since he has probability zero. He can "
            "cost something only if the principal does not know whom she faces: the last table.",
            f"Table 6 averages {PATHS} paths from previous type L, and the paper has one. Late "
            "periods are discounted to nothing, so contracts of equal payoff can differ there.",
        ],
        [_figure_8([path.isel(path=0) for path in paths[2:]])],
    )


def _errors(table: str, solution: ContractSolution) -> list[Row]:
    names, ours = ("global_l2", "global_max", "path_l2", "path_max"), solution.summary["errors"]
    pairs = zip(names, PUBLISHED_ERRORS[table], strict=True)
    return [{"error": name, "published": value, "ours": 100 * ours[name]} for name, value in pairs]


@styled
def _figure_8(paths: list[Any]) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle("Figure 8: promises along a path, with two agents", fontweight="bold")
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2, projection="3d")
    names, first = paths[0].type.values.tolist(), paths[0]
    left.plot(
        first.step, first.promise.sel(type=first.previous), label="promise to the high-risk agent"
    )
    left.plot(
        first.step,
        [names.index(name) for name in first.previous.values],
        "k.",
        markersize=2,
        label="type",
    )
    left.set(xlabel="period")
    left.legend()
    for agent, path in enumerate(paths):
        own = path.promise.values[:, 2 * agent : 2 * agent + 2]
        right.scatter(
            *own.T,
            [names.index(name) for name in path.previous.values],
            s=4,
            label=names[2 * agent][:-2],
        )
    right.set(xlabel="v(L)", ylabel="v(H)", zlabel="type", zticks=range(4))
    right.legend()
    return figure
