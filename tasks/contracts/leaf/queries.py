"""The questions that a leaf can be asked."""

import numpy as np

from tasks.arrays import Flags, Floats, Ints, weighted
from tasks.contracts.leaf.problem import Program, Queries

PENALTY = 1e3  # bounds hold for any penalty; this one leaves little to gain by paying it
KEPT = 1e-8  # a promise with less slack than this is kept


def at_states(
    program: Program, types: Ints, states: Floats, penalty: float, *, quadratic: bool = False
) -> Queries:
    """The best menu that delivers each state, after each previous type."""
    return Queries(
        weight=program.transition[types],
        price=np.zeros((len(types), len(program.transition))),
        rows=np.tile(program.basis, (len(types), 1, 1)),
        target=np.ascontiguousarray(states, dtype=float),
        penalty=np.full((*states.shape, 2), float(penalty)),
        quadratic=quadratic,
        guess=np.zeros((0, 0, 0)),
    )


def near_prices(
    program: Program,
    reports: Ints,
    states: Floats,
    normals: Floats,
    lie_prices: Floats,
    radii: Floats,
) -> tuple[Queries, Floats]:
    """Like `in_directions`, but each price may move by up to a radius to deliver the state.

    Of the state, it asks only for what the menu that chose it relies on: the promise to the
    truthful type, and a ceiling on the promise to each liar. Also returns those rows, (n, m, K).
    """
    dimension, counts = states.shape[1], program.sender_count[reports]
    width = min(dimension, int(counts.max(initial=1)))
    senders, few = program.senders[reports, :width], counts <= dimension
    rows = program.loadings[senders]
    rows[np.arange(width) >= counts[:, None]] = 0
    if not few.all():  # then the state itself is the shorter description
        rows[~few] = np.eye(dimension)
    penalty = np.tile(radii[:, None, None], (1, width, 2))
    # The price of a ceiling can fall to nothing, but no further.
    lies = np.take_along_axis(lie_prices, senders, axis=1)[:, 1:].clip(0, radii[:, None])
    penalty[few, 1:, 1] = lies[few]
    asked = in_directions(program, reports, normals)._replace(
        rows=rows @ program.basis, target=np.einsum("nmk,nk->nm", rows, states), penalty=penalty
    )
    return asked, rows


def at_any_cost(queries: Queries) -> Queries:
    """The menus that come closest to the targets, whatever they cost."""
    return queries._replace(weight=0 * queries.weight, penalty=np.sign(queries.penalty))


def in_directions(program: Program, types: Ints, normals: Floats) -> Queries:
    """The menu whose (state, value) reaches furthest along each normal."""
    return Queries(
        weight=normals[:, -1:] * program.transition[types],
        price=weighted(normals[:, :-1], program.basis.T),
        rows=np.zeros((len(types), 0, len(program.transition))),
        target=np.zeros((len(types), 0)),
        penalty=np.zeros((len(types), 0, 2)),
        quadratic=False,
        guess=np.zeros((0, 0, 0)),
    )


def at_start(program: Program, starts: Ints) -> Queries:
    """The principal's best first menu. Each previous type that may occur gets his reservation."""
    laws = program.starts[starts]
    asked = in_directions(program, 0 * starts, np.zeros((len(starts), len(program.basis) + 1)))
    asked = asked._replace(weight=weighted(laws, program.transition.T))
    if np.isinf(program.reservation):
        return asked
    types = np.argsort(-laws, axis=1)[:, : (program.starts > 0).sum(axis=1).max()]
    occurs = np.take_along_axis(laws, types, axis=1) > 0
    return asked._replace(
        rows=program.transition[types] * occurs[:, :, None],
        target=np.where(occurs, program.reservation, 0.0),
        penalty=np.stack([np.where(occurs, 0.0, PENALTY), np.full(occurs.shape, PENALTY)], axis=2),
    )


def with_floors(queries: Queries, rows: Floats, floors: Floats, penalties: Floats) -> Queries:
    """With rows @ U >= floors too, at a penalty for each leaf."""
    count = len(queries.weight)
    penalty = np.zeros((count, len(floors), 2))
    penalty[:, :, 1] = penalties[:, None]
    return queries._replace(
        rows=np.concatenate([queries.rows, np.tile(rows, (count, 1, 1))], axis=1),
        target=np.concatenate([queries.target, np.tile(floors, (count, 1))], axis=1),
        penalty=np.concatenate([queries.penalty, penalty], axis=1),
    )


def select(queries: Queries, rows: Ints | Flags | slice) -> Queries:
    return queries._replace(
        weight=queries.weight[rows],
        price=queries.price[rows],
        rows=queries.rows[rows],
        target=queries.target[rows],
        penalty=queries.penalty[rows],
        guess=queries.guess[rows] if len(queries.guess) else queries.guess,
    )
