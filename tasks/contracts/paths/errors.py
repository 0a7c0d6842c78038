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
from tasks.contracts.form.stated import flows_at, outcomes_at
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Route, Stop, chances
from tasks.contracts.policy import Policy

POWER = 0.7  # of the masses by which histories are drawn: errors are largest in unlikely ones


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


UNMEASURED = Errors(*[np.nan] * 7)


def measure(policy_at: Callable[[int], Policy], route: Route, rng: np.random.Generator) -> Errors:
    economy, masses, widths = policy_at(0).solver.economy, route.masses, route.widths
    first = twins = policy_at(0).answer(route.first)
    exact, expected, chosen = masses, first.value, (np.zeros(0, np.int64),) * 2
    pairs, weights, surprises, counts = [], [], [], []
    slack = variance = loss = 0.0

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal exact, expected, chosen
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
        expected = stop.menus.continuation[chosen]
        return *chosen, own * later.sum() / max(own.sum(), 1e-300)

    def answer(step: int, histories: Histories) -> Menus:
        nonlocal twins
        policy, nodes = policy_at(step), histories.nodes
        twins = policy.at_prices(nodes, twins.next_prices[chosen])
        return policy.at_states(nodes, histories.states, histories.prices)

    earned = float(masses @ first.value)
    for step, histories, menus in walker.walk(masses, first, answer, branch):
        is_solved = menus.solved & twins.solved
        rows, blocks = np.nonzero(chances(menus) * is_solved[:, None])
        weights.append(histories.masses[rows] * chances(menus)[rows, blocks])
        reports = menus.reports[rows, blocks]
        controls = [own.controls[rows, blocks] for own in (menus, twins)]
        outcomes = [outcomes_at(economy, step, reports, own) for own in controls]
        pairs.append(np.stack([*outcomes, economy.is_pinned(step, reports)]))
        loss += float(weights[-1] @ _loss_between(economy, step, reports, *controls))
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
    )


def _loss_between(economy: Economy, step: int, reports: Ints, one: Floats, other: Floats) -> Floats:
    """By how much the payoff at one block's controls lies below its tangent at the other's."""
    ends, middle = (one, other), flows_at(economy, step, reports, (one + other) / 2)[:, 1]
    return np.asarray(2 * sum(middle - flows_at(economy, step, reports, x)[:, 1] for x in ends))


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
