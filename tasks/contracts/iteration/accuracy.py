"""How accurate a run must be, and whether its GP's policy is good enough to be the default."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from tasks.arrays import Floats
from tasks.contracts.iteration.common import ContractJob
from tasks.contracts.model.economy import Economy
from tasks.contracts.settings import ContractSettings
from tasks.job import Measures

SMALL_PAYOFF = 0.01  # the gap is relative to at least this share of the best conceivable payoff
POOLED_ALLOWANCE = (
    4.0  # on a tolerance that is set, where the principal does not know the previous type
)
POOLED_WIDTH = 4e-3  # there by default, as a share of the money at stake
SMALL_CHANGE = 3e-7  # of error (33), relative to the money at stake
LARGEST_SHORTFALL = 0.05


def money_at_stake(economy: Economy) -> float:
    """Over the contract's life, in the user's units of payoff."""
    return economy.stake * economy.annuity


def payoff_sizes(economy: Economy, lower: Floats, upper: Floats) -> Floats:
    """What the gap is relative to. Bounds are in the user's units, here and below."""
    best = max(abs(economy.best_flow), 1e-3 * economy.payoff_range)
    return np.maximum(
        np.minimum(np.abs(lower), np.abs(upper)), SMALL_PAYOFF * best / (1 - economy.discount)
    )


def gap(economy: Economy, lower: Floats, upper: Floats) -> float:
    if not np.isfinite(upper - lower).all():
        return np.inf
    return float(((upper - lower) / payoff_sizes(economy, lower, upper)).max())


def default_width(economy: Economy, iteration: int) -> float:
    """As a share of the money at stake. Bounds close more slowly on a larger problem.

    On a small one the aim is high, and the last digit can cost more than all the rest. So it is
    relaxed if it has not been met after a dozen iterations.
    """
    dimension, d = len(economy.program.basis), len(economy.types)
    if not economy.has_lies:  # without lies, each promise stands alone
        return 4e-5 * 1.2 ** min(max(iteration - 12, 0), 20)
    if dimension > 2 and d <= 4 and not economy.later and _largest_block(economy) <= 2:
        return 3.5e-4  # types who never turn into each other make several small problems
    if dimension > 2 or d > 6:
        return 1.5e-3 if d <= 4 else 3.8e-3
    return (4e-5 if dimension == 1 else 8e-5) * 1.2 ** min(max(iteration - 12, 0), 8)


def _largest_block(economy: Economy) -> int:
    return int(np.bincount(connected_components(economy.program.transition > 0)[1]).max())


def allowed_widths(job: ContractJob, lower: Floats, upper: Floats) -> Floats:
    """For each start: the types' own, and then any at which they are pooled."""
    economy, settings = job.model, job.settings
    allowed = np.full(len(lower), (settings.width_tolerance or np.inf) * money_at_stake(economy))
    if settings.gap_tolerance is not None:
        sizes = np.nan_to_num(payoff_sizes(economy, lower, upper), posinf=money_at_stake(economy))
        allowed = np.minimum(allowed, settings.gap_tolerance * sizes)
    elif settings.width_tolerance is None:
        allowed[:] = default_width(economy, job.iteration) * money_at_stake(economy)
        allowed[len(economy.types) :] = POOLED_WIDTH * money_at_stake(economy)
        return allowed
    allowed[len(economy.types) :] *= POOLED_ALLOWANCE
    return allowed


def excess(job: ContractJob, lower: Floats, upper: Floats) -> Floats:
    """How many times wider than their tolerance each start's bounds are."""
    return np.asarray((upper - lower) / allowed_widths(job, lower, upper))


def errors_are_small(settings: ContractSettings, measures: Measures) -> bool:
    if settings.error_tolerance is None:
        return bool(measures.get("change", np.inf) <= SMALL_CHANGE)
    return bool(np.maximum(measures["global_l2"], measures["path_l2"]) <= settings.error_tolerance)


def shortfall(economy: Economy, settings: ContractSettings, measures: Measures) -> float:
    """An estimate of how much less the GP's policy earns than it expects, as a share of the money
    at stake or, in the units of store format 1, of the payoff.

    Each period it loses what the GP overshoots the Bellman solve by.
    """
    periods, lower = (
        min(1 / (1 - economy.discount), economy.horizon or np.inf),
        np.asarray(measures["lower"]),
    )
    is_natural = settings.units == "natural"
    size = money_at_stake(economy) if is_natural else payoff_sizes(economy, lower, lower).min()
    return float(periods * measures["overshoot"] / size)


def prefers_certified(economy: Economy, settings: ContractSettings, measures: Measures) -> bool:
    has_bounds = "lower" in measures and bool(np.isfinite(measures["lower"]).all())
    return has_bounds and shortfall(economy, settings, measures) > LARGEST_SHORTFALL


def warnings(economy: Economy, settings: ContractSettings, measures: Measures) -> list[str]:
    if not prefers_certified(economy, settings, measures):
        return []
    return [
        f"The GP's policy would lose about {shortfall(economy, settings, measures):.0%} of what "
        "is at stake, so policy and simulate follow the contract behind the lower bound. The "
        "bounds do not rest on the GP. More iterations, or a higher max_points, may improve it."
    ]
