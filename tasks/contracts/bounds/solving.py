"""Leaves in given directions: against slopes, then against points, then against planes.

The first is quick, and nearly the answer to the other two, which therefore start from it. They in
turn keep it honest: what it teaches the local GP is held between them.
"""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds import rules
from tasks.contracts.bounds.entries import ROUNDING, planes_from, points_from
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.form.tables import Planes, Points, Slopes, Tables
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import Packed, pack
from tasks.contracts.leaf.problem import FAILED
from tasks.contracts.leaf.queries import guesses_of, no_guesses
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.learning.placing import Directions
from tasks.contracts.learning.slopes import solve_at

# On missing a point's state, for a normal of length 1. A steeper one makes the solve much slower.
MILD_PENALTY = 3.0


def solve_directions(
    solver: LeafSolver,
    later: Tables,
    smooth: Packed,
    asked: Directions,
    blocks: int,
    radius: float,
    iteration: int,
) -> Tables:
    """`smooth` has the next period's slopes, and `blocks` is the most that a leaf may have.

    Each point is put at the state that the local GP expects, if its prices need move by no more
    than `radius`. Left to its prices alone it would stay beside the old points. Without a horizon
    there are no new planes, as the walks find those.
    """
    economy, program, nodes = solver.economy, solver.program, asked.nodes
    plain, rows = (
        queries.in_directions(economy, nodes, asked.normals),
        np.flatnonzero(~asked.is_cut),
    )
    slopes, menus = solve_at(solver, smooth, asked[rows], blocks)
    guesses, states = no_guesses(economy, len(nodes))[:, :blocks], np.zeros_like(asked.prices)
    guesses[rows], states[rows] = guesses_of(program, menus), np.nan_to_num(slopes.states)
    has_guess = np.isfinite(guesses[:, 0, 0])

    near = queries.near_states(economy, nodes, asked.tilted, states, radius * has_guess)
    below = solver.solve_from(pack(program, points=later.points), near, guesses)
    guesses[~has_guess] = guesses_of(program, below)[~has_guess]

    planes, ceilings = Planes.none(program), np.full(len(nodes), np.inf)
    if economy.horizon:
        future = pack(program, planes=later.planes)
        above = solver.solve_from(future, plain._replace(relaxed=True), guesses)
        planes = planes_from(nodes, asked.normals, above, iteration)
        ceilings = np.where(above.solved, above.dual_bound, np.inf)

    scales, reached = asked.normals[rows, -1], below.select(rows)
    states = np.einsum("nkd,nd->nk", economy.basis(nodes[rows]), reached.utility)
    floors = reached.value / scales
    if economy.horizon:  # the pass has only just begun to find points near these states
        states, floors = (
            slopes.states,
            floors + (slopes.prices * (states - slopes.states)).sum(axis=1),
        )
    # Without a horizon the GP's own values would drift, as nothing above holds them here.
    ceilings = ceilings[rows] / scales if economy.horizon else -np.inf * scales
    slopes = _held(solver, slopes, states, floors, ceilings)
    points = points_from(economy, nodes, asked.prices, below)
    return Tables(planes, points, slopes[menus.solved & reached.solved])


def solved_planes(solver: LeafSolver, later: Planes, planes: Planes) -> Planes:
    """With the offsets that solves in their directions give, where those are lower."""
    asked = queries.in_directions(solver.economy, planes.nodes, planes.normals)._replace(
        relaxed=True
    )
    menus = solver.solve(pack(solver.program, planes=later), asked)
    return replace(
        planes,
        offsets=np.fmin(
            planes.offsets, np.where(menus.solved, menus.dual_bound + ROUNDING, np.inf)
        ),
    )


def solve_planes_again(solver: LeafSolver, planes: Planes, due: Rules) -> Rules:
    own = planes[due.entries]
    asked = queries.in_directions(solver.economy, own.nodes, own.normals)
    asked = asked._replace(relaxed=True, is_for_rules=True)
    menus = solver.solve_from(
        pack(solver.program, planes=planes), asked, due.guesses, is_needed=False
    )
    return rules.plane_rules(solver.economy, due.entries, menus)


def solve_points_again(
    solver: LeafSolver, points: Points, due: Rules, penalty: float = MILD_PENALTY
) -> Rules:
    """Each at its own state. One that is not delivered again keeps the value that it has."""
    economy, own = solver.economy, points[due.entries]
    penalties = np.full(own.states.shape, penalty)
    asked = queries.delivering(
        economy, own.nodes, queries.normals_of(own.prices), own.states, penalties
    )
    if points.values.shape[1] > 1:  # another node's truthful promise may be a liar's here
        asked = asked._replace(penalty=asked.penalty[:, :, [0, 0]])
    menus = solver.solve_from(
        pack(solver.program, points=points), asked, due.guesses, is_needed=False
    )
    is_free = (economy.program.is_ceiling[own.nodes] > 0) & (points.values.shape[1] == 1)
    missed = np.where(is_free, menus.slack, np.abs(menus.slack)).max(axis=1, initial=0)
    menus.status[~(missed <= queries.KEPT)] = FAILED
    return rules.point_rules(economy, points, due.entries, menus)


def _held(
    solver: LeafSolver, slopes: Slopes, states: Floats, floors: Floats, ceilings: Floats
) -> Slopes:
    """With the states that real contracts deliver, and values between the bounds.

    Those contracts are worth `floors`. `ceilings` are on value + price . state.
    """
    is_free = (solver.program.is_ceiling[slopes.nodes] > 0) & (slopes.prices >= 0)
    states = np.where(is_free, slopes.states, states)
    paid = (slopes.prices * states).sum(axis=1)
    values = slopes.values + (slopes.prices * slopes.states).sum(axis=1) - paid
    return replace(
        slopes, states=states, values=np.maximum(np.minimum(values, ceilings - paid), floors)
    )
