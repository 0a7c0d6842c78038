"""How much the GPs changed, and how far they are from solving Bellman's equation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration.changes import relative_change
from tasks.contracts.paper.gps import Fits
from tasks.gp.regression import Design

MOST_SAMPLES = 1000


@dataclass(frozen=True)
class Visits(Table):
    """The states that paths went through."""

    types: Ints
    states: Floats
    periods: Ints
    values: Floats  # the Bellman solve's
    slack: Floats  # (n, d)


def measure_errors(
    economy: Economy, old: Fits, new: Fits, everywhere: Floats, visits: Visits
) -> dict[str, float]:
    """Eq. (33) at `everywhere`, shared out among the types, and on the paths."""

    def values(fits: Fits, types: Ints, states: Floats) -> Floats:
        result = np.empty(len(states))
        for kind in np.unique(types).tolist():
            result[types == kind] = fits.gps[kind].mean(states[types == kind])
        return economy.payoffs(result)

    sample = visits[np.linspace(0, len(visits) - 1, min(len(visits), MOST_SAMPLES)).astype(int)]
    spread = np.arange(len(everywhere)) % len(new.gps), everywhere
    measures, change = {}, 0.0
    for name, where in ("global", spread), ("path", (sample.types, sample.states)):
        now, before = values(new, *where), values(old, *where)
        measures[f"{name}_l2"], measures[f"{name}_max"] = relative_change(now, before)
        change = max(change, float(np.linalg.norm(now - before) / max(len(now), 1)))
    excess = values(new, visits.types, visits.states) - economy.payoffs(visits.values)
    weights, walked = economy.discount**visits.periods, len(visits) > 0
    return {
        **measures,
        "change": change / (economy.stake * economy.annuity),
        "path_slack": economy.utility_unit * np.abs(visits.slack).max() if walked else np.nan,
        "residual": np.average(np.abs(excess), weights=weights) if walked else np.nan,
        "overshoot": np.average(np.maximum(excess, 0), weights=weights) if walked else np.nan,
    }


def leave_one_out(economy: Economy, designs: Sequence[Design], labels: Sequence[Floats]) -> float:
    """The root mean square of the GPs' errors, relative to 1 + |value|."""
    misses = [
        economy.payoff_unit * design.leave_one_out(own) / (1 + np.abs(economy.payoffs(own)))
        for design, own in zip(designs, labels, strict=True)
    ]
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
