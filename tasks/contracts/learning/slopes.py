"""The local GP's training data: first guesses, and solved leaves."""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.program import Program
from tasks.contracts.form.tables import Slopes, Tables
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import Packed
from tasks.contracts.leaf.problem import FAILED, Menus, Queries
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.learning.placing import Directions
from tasks.contracts.model.outside import annuity

# In units of utility a period. A state beyond it would mislead the GP, and nobody asks about one.
FURTHEST = 10.0
NEAREST = 6
FINER = 0.03  # on a leaf's tolerance, since its state is only as accurate as the root of that
DIFFERENCE = 0.02  # the step in a price, as a share of them all
WILDEST = 5.0  # times the response of the truthful promise


def first_guess(economy: Economy, nodes: Ints) -> Slopes:
    """At a price of 1, all promises are typical. In natural units they rise with that price by 1
    in each period that is left.
    """
    program, periods = economy.program, economy.nodes.periods[nodes]
    is_used = economy.basis(nodes).any(axis=2).astype(float)
    typical = program.typical[np.maximum(periods - 1, 0) * economy.public_count]
    left = np.array(
        [annuity(economy.beta, economy.horizon and economy.horizon - t) for t in periods]
    )
    return Slopes(
        nodes=nodes,
        prices=economy.own_loadings(nodes),
        states=typical[:, :1] * is_used,
        values=typical[:, 1],
        responses=left.reshape(-1, 1, 1) * is_used[:, :, None] * is_used[:, None],
        masses=np.zeros(len(nodes)),
    )


def completed(economy: Economy, slopes: Slopes, period: int) -> Slopes:
    """With a guess for each of the period's nodes that has no entry."""
    return slopes + first_guess(
        economy, np.setdiff1d(economy.nodes.of_period(period), slopes.nodes)
    )


def renewed(old: Slopes, new: Slopes) -> Slopes:
    """The new entries, and the old ones of nodes that got none."""
    return new + old[~np.isin(old.nodes, new.nodes)]


def solve_at(
    solver: LeafSolver,
    future: Packed,
    directions: Directions,
    blocks: int,
    *,
    responses: bool = True,
) -> tuple[Slopes, Menus]:
    """The entry in each direction. That of a failed solve means nothing.

    With lotteries, the `responses` cost more than all the rest.
    """
    economy, nodes, normals = solver.economy, directions.nodes, directions.normals
    prices, masses = directions.prices, directions.path_masses
    basis, scale = economy.basis(nodes), normals[:, -1]
    asked = queries.in_directions(economy, nodes, normals)._replace(
        rows=basis, target=0 * prices, penalty=np.zeros((*prices.shape, 2)), responses=True
    )
    solver = replace(solver, tolerance=FINER * solver.tolerance)
    menus = solver.guess(future, asked, blocks)
    if economy.lotteries and responses:
        menus.responses[:] = _differences(solver, future, asked, menus, nodes)
    is_wild = (
        np.abs(menus.slack * (prices != 0)).max(axis=1, initial=0)
        > FURTHEST * economy.program.lifetime
    )
    menus.status[is_wild] = FAILED
    found = scale[:, None, None] * (menus.responses + menus.responses.transpose(0, 2, 1)) / 2
    found = _tamed(economy, nodes, prices, found)
    return Slopes(nodes, prices, menus.slack, menus.value / scale, found, masses), menus


def _differences(
    solver: LeafSolver, future: Packed, asked: Queries, menus: Menus, nodes: Ints
) -> Floats:
    """The responses of leaves with lotteries, from a solve at each slightly different price."""
    rows, entries = np.nonzero(asked.rows.any(axis=2) & menus.solved[:, None])
    steps = DIFFERENCE * (np.abs(asked.price).sum(axis=1) + 0.1 * asked.weight.sum(axis=1))[rows]
    steps *= np.where(solver.program.is_ceiling[nodes[rows], entries], -1, 1)
    moved = queries.select(asked, rows)
    moved = moved._replace(price=moved.price + steps[:, None] * asked.rows[rows, entries])
    guesses = queries.guesses_of(solver.program, menus)[rows]
    near = solver.hasty().solve_from(future, moved, guesses)
    found, is_solved = np.zeros(menus.responses.shape), near.solved[:, None]
    found[rows, entries] = np.where(is_solved, near.slack - menus.slack[rows], 0) / steps[:, None]
    sizes, axes = np.linalg.eigh((found + found.transpose(0, 2, 1)) / 2)
    return np.asarray(np.einsum("nik,nk,njk->nij", axes, sizes.clip(0), axes))


def _tamed(economy: Economy, nodes: Ints, prices: Floats, responses: Floats) -> Floats:
    """A promise to a liar that has no price may rest on unlikely reports. It then answers wildly
    to a slight price, and soon stops answering. Such a response would mislead the GP.
    """
    own, diagonal = economy.own_loadings(nodes), np.einsum("nii->ni", responses)
    most = WILDEST * np.einsum("ni,nij,nj->n", own, responses, own).clip(1e-12)[:, None]
    is_wild = (economy.program.is_ceiling[nodes] > 0) & (prices == 0) & (diagonal > most)
    factors = np.sqrt(np.divide(most, diagonal, out=np.ones_like(prices), where=is_wild))
    return np.asarray(responses * factors[:, :, None] * factors[:, None])


def spread_of_values(program: Program, later: Tables, menus: Menus) -> Floats:
    """(n, branch): the standard deviation of what the nearest entries predict for its next value.

    Each predicts by the trapezoid rule, from its own prices and those of the block. A node without
    slopes has its points as entries.
    """
    spreads, points = np.zeros(menus.nodes.shape), later.points
    for node in np.unique(menus.nodes).tolist():
        own = later.slopes[later.slopes.nodes == node]
        known = own.states, own.prices, own.values
        if len(own) < 2:
            found = points[program.spaces[points.nodes] == program.spaces[node]]
            known = found.states, found.prices, found.values[:, program.columns[node]]
        for row, block in np.argwhere(menus.nodes == node) if len(known[0]) else ():
            moves, price = menus.states[row, block] - known[0], menus.next_prices[row, block]
            near = np.argsort(np.abs(moves * (known[1] - price)).sum(axis=1))[:NEAREST]
            predicted = known[2][near] - (moves[near] * (known[1][near] + price)).sum(axis=1) / 2
            spreads[row, block] = predicted.std()
    return spreads
