"""The questions that a leaf can be asked."""

from typing import Any

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.problem import LEAST_WEIGHT, Menus, Queries

PENALTY = 1e3  # bounds hold for any penalty; this one leaves little to gain by paying it
STEEPEST_GUESS = 50.0
SLIGHT = 1e-3  # a liar's price that is less than this share of the largest is none
KEPT = 1e-8  # a promise with less slack than this is kept


def unconstrained(layouts: Ints, weight: Floats, price: Floats) -> Queries:
    count, d = weight.shape
    rows, penalty, none = np.zeros((count, 0, d)), np.zeros((count, 0, 2)), np.zeros((0, 0, 0))
    return Queries(layouts, weight, price, rows, rows[:, :, 0], penalty, none, none, none)


def in_directions(economy: Economy, nodes: Ints, normals: Floats) -> Queries:
    """The menu whose (state, value) reaches furthest along each normal."""
    price = np.einsum("nk,nkd->nd", normals[:, :-1], economy.basis(nodes))
    weight = normals[:, -1:] * economy.chances(nodes)
    return unconstrained(economy.nodes.layouts[nodes], weight, price)


def normals_of(prices: Floats) -> Floats:
    """Of the planes with these slopes."""
    normals = np.column_stack([prices, np.ones(len(prices))])
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def snapped(economy: Economy, nodes: Ints, prices: Floats) -> Floats:
    """Without the slight prices on liars' promises to which only unlikely reports give rise."""
    least = SLIGHT * np.abs(prices).max(axis=1, keepdims=True, initial=0)
    return np.where((economy.program.is_ceiling[nodes] > 0) & (prices > -least), 0.0, prices)


def near_states(
    economy: Economy, nodes: Ints, normals: Floats, states: Floats, radii: Floats
) -> Queries:
    """Like `in_directions`, but each price may move by up to a radius to deliver the state.

    A promise to a liar that has no price is left free.
    """
    is_free = (economy.program.is_ceiling[nodes] > 0) & (normals[:, :-1] >= 0)
    return delivering(economy, nodes, normals, states, radii[:, None] * ~is_free)


def at_states(economy: Economy, nodes: Ints, states: Floats, prices: Floats) -> Queries:
    """The best menu that delivers each state. The prices are a guess, from which the solve starts.

    The menus' `value` and `slack` are as they would be without that guess.
    """
    normals = np.column_stack([guessed(prices), np.ones(len(nodes))])
    return delivering(economy, nodes, normals, states, np.full(states.shape, PENALTY))


def guessed(prices: Floats) -> Floats:
    """No steeper than a solve can start from."""
    steepest = np.abs(prices).max(axis=1, keepdims=True, initial=0)
    return np.asarray(prices / np.maximum(steepest / STEEPEST_GUESS, 1))


def delivering(
    economy: Economy, nodes: Ints, normals: Floats, states: Floats, penalties: Floats
) -> Queries:
    """A liar may be given less than his promise, so the price of that never turns positive."""
    basis = economy.basis(nodes)
    below = np.where(
        economy.program.is_ceiling[nodes], (-normals[:, :-1]).clip(0, penalties), penalties
    )
    penalty = np.stack([penalties, below], axis=2) * basis.any(axis=2, keepdims=True)
    return in_directions(economy, nodes, normals)._replace(
        rows=basis, target=states, penalty=penalty
    )


def in_full(economy: Economy, queries: Queries, layouts: Ints) -> Queries:
    """With layouts that have a block for every type.

    Where many types cannot occur, their least weights would add up, and distort the others' terms.
    """
    crowd = len(economy.types) if economy.leaves_types_out else 1
    return queries._replace(layout=layouts, least_weight=LEAST_WEIGHT / crowd)


def at_promises(economy: Economy, stages: int | Ints, previous: Ints, promises: Floats) -> Queries:
    """With a block for every type, and a row for every promise (n, d) that is not NaN."""
    layouts, is_made = np.zeros_like(previous) + stages, ~np.isnan(promises)
    asked = unconstrained(
        layouts, economy.chances_after(stages, previous), np.zeros(promises.shape)
    )
    return in_full(economy, asked, layouts)._replace(
        rows=economy.chain(stages) * is_made[:, :, None],
        target=np.where(is_made, promises, 0.0),
        penalty=np.repeat(PENALTY * is_made[:, :, None], 2, axis=2),
    )


def at_start(economy: Economy, starts: Ints, period: int | None = None) -> Queries:
    """The principal's best first menu. Each previous type that may occur gets his reservation.

    If a `period` is given, the contract begins there, and every type gets a block.
    """
    laws = economy.starts.laws[starts]
    if period is None:
        return at_laws(economy, laws, economy.starts.layouts[starts])
    layouts = economy.stage(period, starts % economy.public_count)
    return in_full(economy, at_laws(economy, laws, layouts), layouts)


def at_laws(economy: Economy, laws: Floats, layouts: Ints) -> Queries:
    """The same, given the chances (n, d) of the previous type."""
    chains = economy.chain(economy.program.layout_stages[layouts])
    asked = unconstrained(layouts, np.einsum("np,npd->nd", laws, chains), np.zeros(laws.shape))
    if np.isinf(economy.reservation):
        return asked
    types = np.argsort(-laws, axis=1)[:, : (laws > 0).sum(axis=1).max(initial=1)]
    occurs = np.take_along_axis(laws, types, axis=1) > 0
    return asked._replace(
        rows=np.take_along_axis(chains, types[:, :, None], axis=1) * occurs[:, :, None],
        target=np.where(occurs, economy.reservation, 0.0),
        penalty=np.stack([np.zeros(occurs.shape), PENALTY * occurs], axis=2),
    )


def with_floors(queries: Queries, rows: Floats, floors: Floats) -> Queries:
    """With rows @ U >= floors too."""
    count = len(queries.weight)
    penalty = np.tile([0.0, PENALTY], (count, len(floors), 1))
    return queries._replace(
        rows=np.concatenate([queries.rows, np.tile(rows, (count, 1, 1))], axis=1),
        target=np.concatenate([queries.target, np.tile(floors, (count, 1))], axis=1),
        penalty=np.concatenate([queries.penalty, penalty], axis=1),
    )


def guesses_of(program: Program, menus: Menus) -> Floats:
    """(n, B, any): what a later solve may start from. NaN where this one failed.

    Those are each block's multipliers and, in a smooth leaf, its controls and next states.
    """
    parts = [menus.multipliers]
    if not program.lotteries:
        size = program.next_nodes.shape[3] * menus.states.shape[2]
        parts += [menus.controls, menus.states.reshape(*menus.reports.shape, size)]
    found = np.concatenate(parts, axis=2)
    return np.where(menus.solved[:, None, None], found, np.nan).astype(np.float32)


def with_guesses(program: Program, queries: Queries, guesses: Floats) -> Queries:
    ends = np.cumsum([program.senders.shape[1], program.centre.shape[1]])
    multipliers, controls, states = np.split(guesses.astype(float), ends, axis=2)
    if program.lotteries:
        return queries._replace(multipliers=multipliers)
    branches = guesses.shape[1] * program.next_nodes.shape[3]
    states = states.reshape(len(guesses), branches, program.loadings.shape[2])
    return queries._replace(controls=controls, states=states, multipliers=multipliers)


def no_guesses(economy: Economy, count: int) -> Floats:
    """With room for the blocks of any node's leaf."""
    program, size = economy.program, economy.program.senders.shape[1]
    if not program.lotteries:
        size += program.centre.shape[1] + program.next_nodes.shape[3] * economy.width
    return np.full((count, economy.most_blocks, size), np.nan, np.float32)


def joined(one: Queries, other: Queries) -> Queries:
    """Of leaves without guesses. Those with fewer rows get idle ones."""
    most = max(one.rows.shape[1], other.rows.shape[1])

    def padded(own: Floats) -> Floats:
        return np.pad(own, [(0, 0), (0, most - own.shape[1]), (0, 0)][: own.ndim])

    arrays: dict[str, Any] = {
        name: np.concatenate([change(getattr(own, name)) for own in (one, other)])
        for names, change in (("layout weight price", np.asarray), ("rows target penalty", padded))
        for name in names.split()
    }
    return one._replace(**arrays)


def select(queries: Queries, rows: Ints | Flags | slice) -> Queries:
    arrays = {name: own for name, own in queries._asdict().items() if np.ndim(own) and len(own)}
    return queries._replace(**{name: own[rows] for name, own in arrays.items()})


def missed(queries: Queries, menus: Menus) -> Floats:
    """The largest slack that has a penalty."""
    slacks = np.stack([menus.slack, -menus.slack], axis=2) * (queries.penalty >= 0.1 * PENALTY)
    return np.asarray(slacks.max(axis=(1, 2), initial=0))
