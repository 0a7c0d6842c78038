"""The cost of adverse selection: what the principal loses by not knowing which agent she faces.

She then offers one first menu, and maximizes under the population's shares. Agents who have a
type of the same name are pooled, so each result is by the name of the previous type.
"""

from typing import Any

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.form.economy import Economy
from tasks.job import Measures


def measures(economy: Economy, lower: Floats, upper: Floats) -> Measures:
    """For each type, the bounds of the pool that it belongs to, from those of all starts."""
    if not economy.starts.pools:
        return {}
    d = len(economy.types)
    pool = d + economy.starts.laws[d:].argmax(axis=0)
    return {
        "pooled_lower": economy.payoffs(lower[pool]),
        "pooled_upper": economy.payoffs(upper[pool]),
    }


def findings(economy: Economy, last: Any) -> dict[str, Any]:
    if "pooled_lower" not in last or not np.isfinite(last["pooled_lower"] + last["gap"]).all():
        return {}
    laws = economy.starts.laws[len(economy.types) :]
    pooled = np.array([last["pooled_lower"], last["pooled_upper"]])[:, laws.argmax(axis=1)]
    table, notes = compare(laws, np.array([last["lower"], last["upper"]]), pooled), []
    result = {}
    for i, name in enumerate(economy.starts.pools):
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


def _outward(lower: float, upper: float) -> str:
    return f"[{np.floor(lower * 1e4) / 1e4:.4f}, {np.ceil(upper * 1e4) / 1e4:.4f}]"
