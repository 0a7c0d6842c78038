"""How much the value functions changed, and how far they are from solving Bellman's equation."""

from collections.abc import Sequence

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import Policy
from tasks.contracts.simulation import Visits

MOST_SAMPLES = 1000


def measure_errors(
    economy: Economy,
    old: Sequence[Policy],
    new: Sequence[Policy],
    everywhere: Sequence[Floats],
    visits: Visits,
) -> dict[str, float]:
    """Eq. (33) at `everywhere`, shared out among the types, and on the paths.

    The first three arguments are by period: an infinite horizon has one.
    """
    leaders = economy.program.leaders

    def values(policies: Sequence[Policy], periods: Ints, types: Ints, states: Floats) -> Floats:
        result, functions = (
            np.empty(len(states)),
            np.minimum(periods, len(new) - 1) * len(leaders) + leaders[types],
        )
        for function in np.unique(functions).tolist():
            (period, kind), own = divmod(function, len(leaders)), functions == function
            result[own] = policies[period].value(kind, states[own])
        return result

    def in_users_units(periods: Ints, solvers: Floats) -> Floats:
        origins = np.array(
            [economy.after(period).payoffs(np.zeros(())) for period in range(len(new))]
        )
        return np.asarray(
            economy.payoff_unit * solvers + origins[np.minimum(periods, len(new) - 1)]
        )

    periods = np.repeat(np.arange(len(new)), list(map(len, everywhere)))
    on_path = values(new, visits.periods, visits.types, visits.states)
    sample = np.linspace(0, len(visits) - 1, min(len(visits), MOST_SAMPLES)).astype(int)
    spread = periods, np.arange(len(periods)) % len(leaders), np.concatenate(everywhere)
    seen = visits.periods[sample], visits.types[sample], visits.states[sample]
    measures, change = {}, 0.0
    for name, where, now in (
        ("global", spread, values(new, *spread)),
        ("path", seen, on_path[sample]),
    ):
        # A first menu, or a path through a hull that has grown, can be where a function is not.
        before = values(old, *where)
        both = np.isfinite(now + before)
        pair = [in_users_units(where[0], each)[both] for each in (now, before)]
        is_unseen = len(now) > 0 and not np.isfinite(now).any()  # as with a horizon of one period
        sizes = (0.0, 0.0) if is_unseen else relative_change(*pair)
        measures[f"{name}_l2"], measures[f"{name}_max"] = sizes
        change = max(change, float(np.linalg.norm(pair[0] - pair[1]) / max(both.sum(), 1)))
    excess = np.where(np.isfinite(on_path), economy.payoff_unit * (on_path - visits.values), 0)
    weights, walked = economy.discount**visits.periods, len(visits) > 0
    return {
        **measures,
        "change": change / (economy.stake * economy.annuity),
        "path_slack": economy.utility_unit * np.abs(visits.slack).max() if walked else np.nan,
        "residual": np.average(np.abs(excess), weights=weights) if walked else np.nan,
        "overshoot": np.average(np.maximum(excess, 0), weights=weights) if walked else np.nan,
    }


def relative_change(new: Floats, old: Floats) -> tuple[float, float]:
    """Eq. (33) of Renner and Scheidegger (2022), and the largest of its terms.

    As printed there, the root of the sum of squares is divided by the number of samples.
    """
    if not len(new):
        return np.nan, np.nan
    relative = np.abs(new - old) / (1 + np.abs(new))
    return float(np.linalg.norm(relative) / len(relative)), float(relative.max())
