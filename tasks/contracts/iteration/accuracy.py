"""How accurate a run must be, and how much work each iteration gets toward that."""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration.state import ContractJob
from tasks.contracts.settings import ContractSettings

# The default width is this share of the money at stake, times a power of the promises in a state.
UNIT_WIDTH, WIDTH_POWER = 1e-5, 2.4
LONG_LIFE = 20.0  # discounted periods, beyond which it also grows with their root
SMALL_PAYOFF = 0.01  # the gap is relative to at least this share of what might be at stake
POOLED_ALLOWANCE = 4.0  # on any width, where the principal does not know the previous type
LEAST_OUTCOME_TOLERANCE = 0.01
# With a horizon and default tolerances, a run goes on to this error while an iteration is cheap.
FINE_OUTCOMES, CHEAP_WORK = 3e-4, 1.5e6
FEWEST, LARGEST = 40, 300_000  # directions in an iteration. The tables then take about 100 MB.
FIRST_WORK = 3e5  # in the units of `leaf_cost`: about a second
LOTTERY_COST = 3.0  # of a leaf with lotteries and one option, over that of a smooth one
MANY_LIARS = 12  # senders of one report. With more, a leaf's time goes to their lies.


def money_at_stake(economy: Economy) -> float:
    """Over the contract's life, in the user's units of payoff."""
    return economy.stake * economy.annuity


def payoff_sizes(economy: Economy, lower: Floats, upper: Floats) -> Floats:
    """What the gap is relative to. Bounds are in the user's units, here and below."""
    best = max(abs(economy.best_flow), 1e-3 * economy.payoff_range)
    least = SMALL_PAYOFF * min(best / (1 - economy.discount), money_at_stake(economy))
    return np.maximum(np.minimum(np.abs(lower), np.abs(upper)), least)


def widths(lower: Floats, upper: Floats) -> Floats:
    """Both bounds are minus infinity at a start that was shown to have no contract."""
    return np.subtract(upper, lower, out=np.zeros(len(lower)), where=~np.isneginf(upper))


def open_starts(economy: Economy, upper: Floats) -> Ints:
    """Those of the types' own that may have a contract."""
    return np.flatnonzero(upper[: economy.own_starts] > -np.inf)


def gap(economy: Economy, lower: Floats, upper: Floats) -> float:
    if not np.isfinite(widths(lower, upper)).all():
        return np.inf
    return float((widths(lower, upper) / payoff_sizes(economy, lower, upper)).max())


def default_width(economy: Economy) -> float:
    """As a share of the money at stake. Bounds close more slowly in a larger problem.

    Lotteries put kinks in the value, which cost one promise about as much as a second would. Hidden
    actions do that to every promise, as each signal sends them all another way.
    """
    promises = max(economy.width * (1 + (economy.program.actions > 1)), 1 + economy.lotteries)
    length = np.sqrt(max(economy.program.lifetime / LONG_LIFE, 1))
    return float(f"{UNIT_WIDTH * promises**WIDTH_POWER * length:.2g}")


def width_share(economy: Economy, settings: ContractSettings) -> float:
    """The allowed width as such a share. It is infinite if only the gap is limited."""
    return settings.width_tolerance or (
        np.inf if settings.gap_tolerance else default_width(economy)
    )


def allowed_widths(
    economy: Economy, settings: ContractSettings, lower: Floats, upper: Floats
) -> Floats:
    """For each start: the types' own, and then any at which they are pooled."""
    allowed = np.full(len(lower), width_share(economy, settings) * money_at_stake(economy))
    if settings.gap_tolerance is not None:
        sizes = np.nan_to_num(payoff_sizes(economy, lower, upper), posinf=money_at_stake(economy))
        allowed = np.minimum(allowed, settings.gap_tolerance * sizes)
    allowed[economy.own_starts :] *= POOLED_ALLOWANCE
    return allowed


def outcome_tolerance(economy: Economy, settings: ContractSettings, allowed: Floats) -> float:
    """A payoff is flat at its best, so bounds that are e apart go with outcomes off by root e."""
    width = allowed[: economy.own_starts].max() / money_at_stake(economy)
    default = max(LEAST_OUTCOME_TOLERANCE, float(f"{2 * np.sqrt(width):.1g}"))
    return settings.outcome_tolerance or default


def distinct_starts(economy: Economy) -> tuple[Ints, Ints]:
    """The starts that differ, and which of them each start is."""
    own, count = np.arange(economy.own_starts), len(economy.starts.laws)
    kinds, states = np.divmod(own, economy.public_count)
    traits = np.column_stack([states, economy.chances_after(states, kinds)])
    _, firsts, alike = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    return np.unique(
        np.append(firsts[alike.ravel()], np.arange(len(own), count)), return_inverse=True
    )


def leaf_cost(economy: Economy) -> float:
    """About proportional to the time that one leaf takes against the bounds."""
    crowding = max(economy.program.senders.shape[1] / MANY_LIARS, 1)
    options, fan = economy.program.signal_chances.shape[1], economy.program.next_nodes.shape[3]
    rounds = LOTTERY_COST * np.sqrt(options) if economy.lotteries else 1
    return float(economy.most_blocks * (economy.width + 2) ** 2 * crowding * fan * rounds)


def is_slow_to_set_up(economy: Economy) -> bool:
    """Such a model's first iteration only reads the first bounds, so that it has a checkpoint."""
    return (economy.node_count + 40) * leaf_cost(economy) > FIRST_WORK / 4


def first_size(job: ContractJob) -> int:
    economy = job.model
    affordable = np.clip(FIRST_WORK / leaf_cost(economy), FEWEST, 600 if economy.horizon else 200)
    return int(max(affordable, economy.node_count * (job.settings.initial_points or 2)))


def next_size(job: ContractJob, size: int, excess: float) -> int:
    """`excess` is how many times too wide the bounds still are.

    With a horizon, each pass all but replaces the one before, so it should be much larger. Without
    one, each builds on the last.
    """
    growth = np.clip(1.1 * excess, 1.5, 2.5) if job.model.horizon else 1.2
    return int(min(growth * size, LARGEST))
