"""The cost of adverse selection: what the principal loses by not knowing which agent she faces.

She then offers one first menu, and maximizes under the population's shares. Agents who have a
type of the same name are pooled, so each result is by the name of the previous type.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds.exploration import planned_walk
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.rounds import refined
from tasks.contracts.bounds.rules import no_rules
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.common import ContractJob, stages_of
from tasks.contracts.leaf.queries import at_start
from tasks.contracts.model.economy import Economy
from tasks.contracts.tables import Bounds
from tasks.job import Measures

BEAM = 8
MAX_ROUNDS = 40


def measures(economy: Economy, bounds: Bounds) -> Measures:
    """For each type, the bounds of the pool that it belongs to."""
    if not economy.pools:
        return {}
    d = len(economy.types)
    pool = d + economy.program.starts[d:].argmax(axis=0)
    lower, upper = economy.payoffs(np.array([bounds.lower[pool], bounds.upper[pool]]))
    return {"pooled_lower": lower, "pooled_upper": upper}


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
    job: ContractJob, bounds: Sequence[Bounds], laws: Mapping[str, Floats], tolerance: float
) -> Floats:
    """(2, pool), after refining a run's bounds, by period, on walks from these other starts."""
    program = job.model.program._replace(starts=np.array(list(laws.values())))
    economy, (d, dimension) = replace(job.model, program=program), program.loadings.shape
    stages, unknown = stages_of(replace(job, model=economy)), np.full(len(laws), np.inf)
    upper = Upper(tuple(own.planes for own in bounds), no_rules(d, dimension, ()), unknown)
    lower = Lower(tuple(own.points for own in bounds), no_rules(d, dimension, (d,)), -unknown)
    upper, lower = upper.tightened(stages, []), lower.tightened(stages, [])
    first, rng = at_start(program, np.arange(len(laws))), job.random("pooled")
    for _ in range(MAX_ROUNDS):
        if (
            accuracy.gap(economy, *economy.payoffs(np.array([lower.bound, upper.bound])))
            <= tolerance
        ):
            break
        walk = planned_walk(stages, first, np.ones(len(laws)), BEAM, 1e-6, rng)
        count = sum(walk.widths)
        upper, lower = refined(stages, upper, lower, walk, rng, planes=count, points=count)
    return economy.payoffs(np.array([lower.bound, upper.bound]))


def _outward(lower: float, upper: float) -> str:
    return f"[{np.floor(lower * 1e4) / 1e4:.4f}, {np.ceil(upper * 1e4) / 1e4:.4f}]"
