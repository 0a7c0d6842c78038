"""Cuts on how much more one type can be promised than another who could pose as him.

A type who can send his neighbour's report envies him by at most

    E = max over x of [truthful utility - the lie's utility] + beta * (the envy of their promises)

Two types' promises are means of utilities under two rows of the chain. One row becomes the other
if probability is moved from neighbour to neighbour, and each move costs at most its E.

These cuts let a plane put any price on a threat. Without them that would be charged at the lowest
utility that the model allows, which wide limits make astronomical.
"""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.entries import ROUNDING
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes

MOST_SWEEPS = 20_000


def envy_cuts(economy: Economy) -> list[Planes]:
    """By period."""
    program, d = economy.program, len(economy.types)
    if economy.lotteries:  # leaves find its cuts, in the same directions
        return [Planes.none(program)] * (economy.horizon or 1)
    widest, by_part = np.ptp(program.utility_range), _envy_of_neighbours(economy)
    envy = np.zeros((2, d - 1)) if economy.horizon else np.full((2, d - 1), widest)
    cuts = []
    for period in reversed(range(economy.horizon or 1)):
        states = np.arange(economy.public_count)  # the most envy in any holds in all
        later = economy.chain(economy.stage(min(period + 1, (economy.horizon or 1) - 1), states))
        moves = np.diff(later.cumsum(axis=2)[..., :-1], axis=1)
        now = by_part[program.first_part[economy.stage(period, states), 0, 0] // d].max(axis=0)
        for _ in range(1 if economy.horizon else MOST_SWEEPS):
            promised = np.array([_cost(-moves, envy), _cost(moves, envy)]).max(axis=1)
            before, envy = envy, now + economy.beta * promised
            envy = np.minimum(envy, widest)
            if np.abs(envy - before).max(initial=0) < 1e-9:
                break
        cuts.append(_cuts(economy, period, envy))
    return cuts[::-1]


def _cost(moves: Floats, envy: Floats) -> Floats:
    """The most that U can differ between two laws whose distribution functions differ by `moves`.

    envy[0, i] bounds U[i] - U[i + 1], and envy[1, i] the reverse.
    """
    moves = np.where(np.abs(moves) > 1e-15, moves, 0)
    return np.asarray(moves.clip(0) @ envy[0] + (-moves).clip(0) @ envy[1])


def envy_directions(economy: Economy, period: int) -> tuple[Ints, Ints, Floats]:
    """Nodes, members and normals: a node's truthful promise, less that to each other member."""
    program, nodes = economy.program, economy.nodes.of_period(period)
    loadings, own = program.loadings[program.spaces[nodes]], economy.own_loadings(nodes)
    is_other = loadings.any(axis=2) & (np.abs(loadings - own[:, None]).max(axis=2) > 1e-9)
    rows, members = np.nonzero(is_other)
    normals = np.column_stack([own[rows] - loadings[rows, members], np.zeros(len(rows))])
    return nodes[rows], members, normals


def _cuts(economy: Economy, period: int, envy: Floats) -> Planes:
    nodes, members, normals = envy_directions(economy, period)
    theirs = economy.chances_after(economy.nodes.stages[nodes], members)
    moves = (economy.chances(nodes) - theirs).cumsum(axis=1)[:, :-1]
    sizes = np.linalg.norm(normals, axis=1)
    return Planes(nodes, normals / sizes[:, None], _cost(moves, envy) / sizes + ROUNDING, 0 * nodes)


def _envy_of_neighbours(economy: Economy) -> Floats:
    """(part / d, 2, d - 1), within one period. It is infinite without that lie."""
    program, d = economy.program, len(economy.types)
    reports = np.arange(len(program.envy))[:, None] % d
    above, below = (
        np.where(program.senders == reports + step, program.envy, np.inf).min(axis=1).reshape(-1, d)
        for step in (1, -1)
    )
    return np.stack([above[:, :-1], below[:, 1:]], axis=1)
