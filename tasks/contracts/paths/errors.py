"""How far a policy is from the best contract, measured along its own paths.

Each menu promises a state, and expects a price for it. The best contract's next menu would both
deliver that state and have that price. So a policy is followed in two ways at once: by keeping its
promises, and by keeping to its prices. Both would be the best contract if the value function's
slopes were exact, and errors in those push them to opposite sides of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.stated import flows_at, outcomes_at, priced_flows
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Route, Stop, chances
from tasks.contracts.policy import Policy

POWER = 0.7  # of the masses by which histories are drawn: errors are largest in unlikely ones
# Two draws are a lottery if each has this chance, and their controls are this far apart.
LEAST_CHANCE, APART = 1e-10, 0.01
VALLEY = 1e-9  # the least depth of one between two peaks of the Lagrangian


@dataclass(frozen=True)
class Errors:
    """In the solver's units. Means are weighted by discounted probability."""

    outcomes: float  # the root mean square of their relative difference between the two ways
    loss: float  # what a contract would lose, at least, if it were that far from the best
    slack: float  # the most by which a promise is missed
    residual: float  # the mean size of what a menu is worth, less what the one before expected
    overshoot: float  # the mean of that residual's negative part
    earned: float  # an estimate of the payoff of following the policy, over all its starts
    doubt: float  # its standard error
    lotteries: float  # the share of periods in which the agent faces one

    @classmethod
    def pooled(cls, walks: Sequence["Errors | None"]) -> "Errors | None":
        """Of independent walks of one size."""
        if not (own := [astuple(walk) for walk in walks if walk is not None]):
            return None
        each, mean = cls(*np.transpose(own)), cls(*np.mean(own, axis=0))
        return replace(
            mean,
            outcomes=float(np.sqrt(np.mean(each.outcomes**2))),
            slack=float(np.max(each.slack)),
            doubt=mean.doubt / len(own) ** 0.5,
        )


UNMEASURED = Errors(*[np.nan] * 8)


def measure(policy_at: Callable[[int], Policy], route: Route, rng: np.random.Generator) -> Errors:
    economy, masses, widths = policy_at(0).solver.economy, route.masses, route.widths
    first = twins = policy_at(0).answer(route.first)
    exact, expected = masses, first.value
    pairs, weights, surprises, counts = [], [], [], []
    slack = variance = loss = drawn = met = 0.0
    prices = np.zeros(0)

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal exact, expected, prices
        later = (
            economy.discount
            * stop.histories.masses[:, None]
            * chances(stop.menus)
            * twins.solved[:, None]
        )
        width = widths[stop.step] if stop.step < len(widths) else 0
        places, own = walker.sampled(later.ravel(), width, rng, POWER)
        chosen = np.divmod(places, later.shape[1])
        exact = economy.discount * exact[chosen[0]] * chances(stop.menus)[chosen]
        expected, prices = stop.menus.continuation[chosen], _twin_prices(stop.menus, twins, *chosen)
        return *chosen, own * later.sum() / max(own.sum(), 1e-300)

    def answer(step: int, histories: Histories) -> Menus:
        nonlocal twins
        policy, nodes = policy_at(step), histories.nodes
        twins = policy.at_prices(nodes, prices)
        return policy.at_states(nodes, histories.states, histories.prices)

    earned = float(masses @ first.value)
    for step, histories, menus in walker.walk(masses, first, answer, branch):
        rows, draws, others, odds = _paired_draws(economy, menus, twins)
        weights.append(histories.masses[rows] * odds)
        parts = economy.parts(walker.cases_of(menus, rows, draws))
        controls = menus.controls[rows, draws], twins.controls[rows, others]
        outcomes = [outcomes_at(economy, parts, own) for own in controls]
        pairs.append(np.stack([*outcomes, economy.is_pinned(parts)]))
        loss += float(weights[-1] @ _loss_between(economy, parts, *controls))
        drawn += float(histories.masses @ lottery_chances(menus))
        met += float(histories.masses @ menus.solved)
        if step:
            surprises.append((menus.value - expected)[menus.solved])
            counts.append(histories.masses[menus.solved])
            left_out = (1 - exact / histories.masses).clip(0)[menus.solved]  # by the sampling
            variance += float(left_out @ (counts[-1] * surprises[-1]) ** 2)
            slack = max(slack, broken(economy, histories.nodes, menus)[menus.solved].max(initial=0))
    surprise, count = (np.concatenate([np.zeros(0), *own]) for own in (surprises, counts))
    total = max(count.sum(), 1e-300)
    residual, rest = float(count @ np.abs(surprise) / total), 0.0
    if economy.horizon is None:  # the periods after the walk's last
        rest = residual * economy.annuity * economy.discount ** len(widths)
    one, other, counted = np.concatenate(pairs, axis=1)
    return Errors(
        outcomes=relative_difference(one, other, counted, np.concatenate(weights)),
        loss=loss,
        slack=slack,
        residual=residual,
        overshoot=float(count @ (-surprise).clip(0) / total),
        earned=earned + float(count @ surprise),
        doubt=float(np.sqrt(variance)) + rest,
        lotteries=drawn / max(met, 1e-300),
    )


def _twin_prices(menus: Menus, twins: Menus, rows: Ints, branches: Ints) -> Floats:
    """Of the same branches. Where a twin does not take that option, they are the menu's own."""
    deals, fan = menus.branch_deals[branches], menus.nodes.shape[1] // menus.options.shape[1]
    is_same = twins.deal_blocks[rows] == menus.deal_blocks[rows, deals, None]
    is_same &= twins.options[rows] == menus.options[rows, deals, None]
    theirs = twins.next_prices[rows, fan * is_same.argmax(axis=1) + branches % fan]
    return np.where(is_same.any(axis=1)[:, None], theirs, menus.next_prices[rows, branches])


def _paired_draws(economy: Economy, menus: Menus, twins: Menus) -> tuple[Ints, Ints, Ints, Floats]:
    """Rows, the draws in each of the two, and their chances.

    At given prices, all draws of a lottery are equally good. So each draw of a twin is paired with
    the nearest one of the same report, option and signal, unless that is on another peak.
    """
    odds = walker.draw_chances(menus) * twins.solved[:, None]
    if not economy.lotteries:
        rows, draws = np.nonzero(odds)
        return rows, draws, draws, odds[rows, draws]
    rows, others = np.nonzero((twins.draw_deals >= 0) & twins.solved[:, None])
    is_same = _draw_labels(menus)[rows] == _draw_labels(twins)[rows, others, None]
    apart = np.abs(menus.controls[rows] - twins.controls[rows, others, None]).sum(axis=2)
    draws = np.where(is_same, apart, np.inf).argmin(axis=1)
    odds = (odds[rows] * is_same).sum(axis=1) * twins.draw_weights[rows, others]
    rows, draws, others, odds = (own[odds > 0] for own in (rows, draws, others, odds))
    if economy.convex:
        return rows, draws, others, odds
    blocks = rows, twins.draw_blocks[rows, others]
    prices = np.column_stack([twins.multipliers[blocks], twins.weight[blocks]])
    parts = economy.parts(walker.cases_of(twins, rows, others))
    one, other = menus.controls[rows, draws], twins.controls[rows, others]
    *ends, middle = (
        priced_flows(economy, parts, x, prices) for x in (one, other, (one + other) / 2)
    )
    is_alike = ~(middle < np.minimum(*ends) - VALLEY * np.abs(prices).sum(axis=1))
    return rows[is_alike], draws[is_alike], others[is_alike], odds[is_alike]


def _draw_labels(menus: Menus) -> Ints:
    """(n, D): equal for the same block, option and signal."""
    options = np.take_along_axis(menus.options, menus.draw_deals, axis=1)
    labels = (menus.draw_blocks << 40) + (options << 20) + menus.signals
    return np.where(menus.draw_deals < 0, -1, labels)


def lottery_chances(menus: Menus) -> Floats:
    """(n,): the chance of a report after which the option, or the outcomes, are left to chance."""
    odds, labels, blocks = walker.draw_chances(menus), _draw_labels(menus) >> 20, menus.draw_blocks
    if odds.shape == menus.weight.shape:  # one draw for each block
        return np.zeros(len(odds))
    is_drawn = menus.draw_chances > LEAST_CHANCE
    apart = np.abs(menus.controls[:, :, None] - menus.controls[:, None]).max(axis=3) > APART
    apart &= menus.signals[:, :, None] == menus.signals[:, None]
    differs = (labels[:, :, None] != labels[:, None]) | apart
    has_rival = differs & (blocks[:, :, None] == blocks[:, None]) & is_drawn[:, None]
    return np.asarray((odds * (has_rival.any(axis=2) & is_drawn)).sum(axis=1))


def _loss_between(economy: Economy, parts: Ints, one: Floats, other: Floats) -> Floats:
    """By how much the payoff at one draw's controls lies below its tangent at the other's."""
    ends, middle = (one, other), flows_at(economy, parts, (one + other) / 2)[:, 1]
    return np.asarray(2 * sum(middle - flows_at(economy, parts, x)[:, 1] for x in ends))


def broken(economy: Economy, nodes: Ints, menus: Menus) -> Floats:
    """By how much each menu misses its state. A liar may be given less."""
    misses = np.where(economy.program.is_ceiling[nodes], menus.slack, np.abs(menus.slack))
    return np.asarray(misses.max(axis=1, initial=0))


def relative_difference(one: Floats, other: Floats, counted: Floats, weights: Floats) -> float:
    """Of outcomes (n, outcome): relative to each, or to its mean size if that is more."""
    shares = weights[:, None] * counted
    means = (shares * np.abs(one)).sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-300)
    squares = ((one - other) / np.maximum(np.abs(one), means + 1e-300)) ** 2
    return float(np.sqrt((shares * squares).sum() / max(shares.sum(), 1e-300)))
