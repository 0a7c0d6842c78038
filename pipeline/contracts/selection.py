"""The cost of adverse selection: what the principal loses by not knowing which agent she faces.

She then offers one first menu, and maximizes under the population's shares. Agents who have a
type of the same name are pooled, so each result is by the name of the previous type.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.contracts import bound_steps
from pipeline.contracts.steps import ContractJob, leaf_solver
from pipeline.history import Measures
from tasks.arrays import Floats
from tasks.bellman.economy import Economy
from tasks.bounds import exploration
from tasks.bounds.entries import merge_planes, merge_points
from tasks.bounds.pointwise import start_ceilings, start_floors
from tasks.bounds.tables import Bounds

MAX_ROUNDS = 40


def measures(economy: Economy, bounds: Bounds) -> Measures:
    """For each type, the bounds of the pool that it belongs to."""
    if not economy.pools:
        return {}
    d = len(economy.types)
    pool = d + economy.program.starts[d:].argmax(axis=0)
    unit = economy.payoff_unit
    return {"pooled_lower": unit * bounds.lower[pool], "pooled_upper": unit * bounds.upper[pool]}


def findings(economy: Economy, last: Any) -> dict[str, Any]:
    if "pooled_lower" not in last or not np.isfinite(last["pooled_lower"] + last["gap"]).all():
        return {}
    laws = economy.program.starts[len(economy.types) :]
    pooled = np.array([last["pooled_lower"], last["pooled_upper"]])[:, laws.argmax(axis=1)]
    table, notes = compare(laws, np.array([last["lower"], last["upper"]]), pooled), []
    result = {}
    for i, name in enumerate(economy.pools):
        result[name] = {
            key: {"lower": float(ends[0, i]), "upper": float(ends[1, i])}
            for key, ends in table.items()
        }
        known, unknown, cost = (_outward(*table[key][:, i]) for key in ("known", "unknown", "cost"))
        verdict = "" if table["cost"][0, i] > 0 else ", which the bounds cannot tell from zero"
        notes.append(
            f"After {name}, the payoff is in {known} if the agent is known and in {unknown} if "
            f"not. Adverse selection costs {cost}{verdict}."
        )
    return {"adverse_selection": result, "notes": notes}


def compare(laws: Floats, own: Floats, pooled: Floats) -> dict[str, Floats]:
    """Bounds (2, pool), from those on each type's payoff (2, d) and on each pool's (2, pool)."""
    known = own @ laws.T
    unknown = np.array([pooled[0], np.minimum(pooled[1], known[1])])  # knowing never hurts
    return {"known": known, "unknown": unknown, "cost": np.maximum(known - unknown[::-1], 0)}


def pooled_bounds(
    job: ContractJob, bounds: Bounds, laws: Mapping[str, Floats], tolerance: float
) -> Floats:
    """(2, pool), after refining a run's bounds along the paths from these other starts."""
    program = job.model.program._replace(starts=np.array(list(laws.values())))
    job = replace(job, model=replace(job.model, program=program))
    solver, planes, points = leaf_solver(job), bounds.planes, bounds.points
    for number in range(MAX_ROUNDS + 1):
        bounds = Bounds(
            planes, points, start_floors(solver, points), start_ceilings(solver, planes)[0]
        )
        if number == MAX_ROUNDS or bound_steps.gap(job.model, bounds) <= tolerance:
            break
        walk = bound_steps.walk_of(job, bounds, number, bound_steps.horizon(job.model, 4))
        rng = job.random("pooled", number)
        planes = merge_planes(planes, exploration.explore_upper([solver], [planes], walk, rng), 0.0)
        points = merge_points(points, exploration.explore_lower([solver], [points], walk, rng), 0.0)
    return job.model.payoff_unit * np.array([bounds.lower, bounds.upper])


def _outward(lower: float, upper: float) -> str:
    return f"[{np.floor(lower * 1e4) / 1e4:.4f}, {np.ceil(upper * 1e4) / 1e4:.4f}]"
