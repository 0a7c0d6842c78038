"""Menus at many states, for the price of solving some of them.

In a convex model a mixture of menus keeps the mixture of their promises, and rewards no lie. The
leaf's value is concave in the state, so each solved state's prices also cap what the best menu is
worth elsewhere. A state gets a mixture only if that comes within `LOSS` of such a cap.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from tasks.arrays import Flags, Floats, Ints, stream, weighted
from tasks.compiled import cached, source_digest
from tasks.compiled.reference import by_reference
from tasks.contracts.leaf.kernel import simplex
from tasks.contracts.leaf.kernel.simplex import Simplex, allocate_simplex, cheapest
from tasks.contracts.leaf.problem import SOLVED, Menus, overwrite
from tasks.contracts.leaf.queries import KEPT

LOSS = 5e-4  # in units of payoff
PENALTY = 1e4  # on missing a state
DIRECTIONS = 32  # in each of which the outermost state is solved first
FEW = 16  # states, which cost less to solve than another round does
GROWTH = 0.3  # a round solves up to this many more for each one solved before
MIXED = "controls states room flow continuation utility value slack row_price next_prices"


def mixed_menus(solve: Callable[[Ints], Menus], states: Floats, is_ceiling: Flags) -> Menus:
    """For states of one node. `solve` takes their rows."""
    if len(states) <= 2 * DIRECTIONS:
        return solve(np.arange(len(states)))
    rng, places = stream(0, "mixing"), _principal_axes(states)
    chosen = np.unique(weighted(places, rng.normal(size=(DIRECTIONS, places.shape[1]))).argmax(0))
    first = solve(chosen)
    menus, is_known = first.select(np.zeros(len(states), dtype=int)), np.zeros(len(states), bool)

    def put(rows: Ints, solved: Menus) -> None:
        overwrite(menus, rows, solved, rows >= 0)
        misses = np.where(is_ceiling, solved.slack, np.abs(solved.slack))
        is_known[rows] = solved.solved & (misses <= KEPT).all(axis=1)

    put(chosen, first)
    waiting = np.setdiff1d(np.arange(len(states)), chosen)
    while len(waiting) > FEW and is_known.any():
        waiting, worst = _mix_where_good(menus, np.flatnonzero(is_known), states, places, waiting)
        chosen = rng.permutation(worst)[: FEW + int(GROWTH * is_known.sum())]
        put(chosen, solve(chosen))
        waiting = np.setdiff1d(waiting, chosen)
    put(waiting, solve(waiting))
    return menus


def _principal_axes(states: Floats) -> Floats:
    """Without those along which the states differ by rounding alone, as in retirement."""
    centred = states - states.mean(axis=0)
    places = weighted(centred, np.linalg.eigh(np.einsum("ni,nj->ij", centred, centred))[1].T)
    places = places[:, np.ptp(places, axis=0) > KEPT]
    return np.asarray(places / places.std(axis=0))


def _mix_where_good(
    menus: Menus, known: Ints, states: Floats, places: Floats, rows: Ints
) -> tuple[Ints, Ints]:
    """Gives `rows` their best mixtures, where those are good enough.

    Returns the other rows, and the worst served of those that have the same ingredients.
    """
    points, values = np.column_stack([places, np.ones(len(places))]), menus.value[known]
    links, weights = np.zeros_like(points[rows], dtype=np.int64), np.zeros_like(points[rows])
    lp = allocate_simplex(points.shape[1], len(known))
    lp.prices[:], lp.shortlist[:] = PENALTY, -1
    _best_mixtures(points[known].T.copy(), values.max() - values, points[rows], lp, links, weights)
    links = known[links]
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def mixed(column: Floats) -> Floats:
        return np.asarray(np.einsum("nl,nl...->n...", weights, column[links]))

    moves = states[rows, None] - states[links]
    caps = menus.value[links] - (menus.row_price[links] * moves).sum(axis=2)
    loss = caps.min(axis=1) - mixed(menus.value)
    is_good = (loss <= LOSS) & (np.abs(mixed(states) - states[rows]).max(axis=1) <= KEPT)
    faults = loss + PENALTY * np.abs(mixed(places) - places[rows]).sum(axis=1)
    good_links, good_weights = links[is_good], weights[is_good]
    for column in (getattr(menus, name) for name in MIXED.split()):
        column[rows[is_good]] = np.einsum("nl,nl...->n...", good_weights, column[good_links])
    menus.status[rows[is_good]] = SOLVED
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
            cheapest(columns, costs, 0, len(costs), by_reference(lp))
            for i in range(targets.shape[1]):
                if lp.basis[i] >= 0:
                    links[row, i], weights[row, i] = lp.basis[i], lp.amounts[i]
        return digest

    return best_mixtures


_best_mixtures = _define(source_digest([Path(simplex.__file__)]))
