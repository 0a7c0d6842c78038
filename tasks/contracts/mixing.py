"""Menus at many states, for the price of solving some of them.

In a convex model a mixture of menus keeps the mixture of their promises, and rewards no lie. The
leaf's value is concave in the state, so each solved state's prices also cap what the best menu is
worth elsewhere. A state gets a mixture only if that comes within `LOSS` of such a cap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table, stream, weighted
from tasks.compiled import cached, source_digest
from tasks.contracts.leaf.delivery import is_delivered
from tasks.contracts.leaf.kernel import simplex
from tasks.contracts.leaf.kernel.simplex import Simplex, allocate_simplex, cheapest
from tasks.contracts.leaf.queries import KEPT
from tasks.contracts.policy import Policy, ResidualPolicy

LOSS = 5e-4  # in units of payoff
PENALTY = 1e4  # on missing a state
DIRECTIONS = 32  # in each of which the outermost state is solved first
FEW = 16  # states, which cost less to solve than another round does
GROWTH = 0.3  # a round solves up to this many more for each one solved before


@dataclass(frozen=True)
class Offers(Table):
    """What a simulation needs of the menus at some states."""

    controls: Floats  # (n, report, k)
    states: Floats  # (n, report, K)
    utility: Floats  # (n, report)
    value: Floats
    prices: Floats  # (n, K): minus the value's slope in the state
    solved: Flags
    is_mixable: Flags  # solved right here, and keeping its promise


def can_mix(policy: Policy) -> bool:
    return isinstance(policy, ResidualPolicy) and not len(policy.solver.program.grid)


def solved_offers(policy: Policy, types: Ints, states: Floats) -> Offers:
    menus = policy.menus(types, states)
    parts = menus.controls, menus.states, menus.utility, menus.value, menus.row_price
    return Offers(*parts, menus.solved, is_delivered(menus))


def mixed_offers(policy: Policy, types: Ints, states: Floats) -> Offers:
    """For states after one previous type."""
    if len(states) <= 2 * DIRECTIONS:
        return solved_offers(policy, types, states)
    rng, places = stream(0, "mixing"), _principal_axes(states)
    chosen = np.unique(weighted(places, rng.normal(size=(DIRECTIONS, places.shape[1]))).argmax(0))
    first = solved_offers(policy, types[chosen], states[chosen])
    offers = first[np.zeros(len(states), dtype=int)]
    offers.is_mixable[:] = False
    offers.put(chosen, first)
    waiting = np.setdiff1d(np.arange(len(states)), chosen)
    while len(waiting) > FEW and offers.is_mixable.any():
        waiting, worst = _mix_where_good(offers, states, places, waiting)
        chosen = rng.permutation(worst)[: FEW + int(GROWTH * offers.is_mixable.sum())]
        offers.put(chosen, solved_offers(policy, types[chosen], states[chosen]))
        waiting = np.setdiff1d(waiting, chosen)
    offers.put(waiting, solved_offers(policy, types[waiting], states[waiting]))
    return offers


def _principal_axes(states: Floats) -> Floats:
    """Without those along which the states differ by rounding alone, as in retirement."""
    centred = states - states.mean(axis=0)
    places = weighted(centred, np.linalg.eigh(np.einsum("ni,nj->ij", centred, centred))[1].T)
    places = places[:, np.ptp(places, axis=0) > KEPT]
    return np.asarray(places / places.std(axis=0))


def _mix_where_good(
    offers: Offers, states: Floats, places: Floats, rows: Ints
) -> tuple[Ints, Ints]:
    """Gives `rows` their best mixtures, where those are good enough.

    Returns the other rows, and the worst served of those that have the same ingredients.
    """
    known = np.flatnonzero(offers.is_mixable)
    points, values = np.column_stack([places, np.ones(len(places))]), offers.value[known]
    links, weights = np.zeros_like(points[rows], dtype=np.int64), np.zeros_like(points[rows])
    lp = allocate_simplex(points.shape[1], len(known))
    lp.prices[:] = PENALTY
    _best_mixtures(points[known].T.copy(), values.max() - values, points[rows], lp, links, weights)
    links = known[links]
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def mixed(column: Floats) -> Floats:
        return np.asarray(np.einsum("nl,nl...->n...", weights, column[links]))

    moves = states[rows, None] - states[links]
    caps = offers.value[links] - (offers.prices[links] * moves).sum(axis=2)
    loss = caps.min(axis=1) - mixed(offers.value)
    is_good = (loss <= LOSS) & (np.abs(mixed(states) - states[rows]).max(axis=1) <= KEPT)
    faults = loss + PENALTY * np.abs(mixed(places) - places[rows]).sum(axis=1)
    for column in (offers.controls, offers.states, offers.utility, offers.value):
        column[rows[is_good]] = mixed(column)[is_good]
    offers.solved[rows[is_good]] = True
    bad = np.flatnonzero(~is_good)[np.argsort(-faults[~is_good], kind="stable")]
    worst = np.unique(np.sort(links[bad], axis=1), axis=0, return_index=True)[1]
    return rows[bad], rows[bad[worst]]


def _define(digest: int) -> Callable[..., int]:
    @cached
    def best_mixtures(
        columns: Floats, costs: Floats, targets: Floats, lp: Simplex, links: Ints, weights: Floats
    ) -> int:
        for row in range(len(targets)):
            for i in range(targets.shape[1]):
                lp.target[i] = targets[row, i]
            cheapest(columns, costs, 0, lp)
            for i in range(targets.shape[1]):
                if lp.basis[i] >= 0:
                    links[row, i], weights[row, i] = lp.basis[i], lp.amounts[i]
        return digest

    return best_mixtures


_best_mixtures = _define(source_digest([Path(simplex.__file__)]))
