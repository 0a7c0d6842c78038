"""Howard's improvement, for both bounds.

A plane is solved again at its slope, and a point at its state. Each result is linear in the
offsets or values of the entries that it leans on, and stays valid when those improve. So gains
are passed along these links until they die out. Every sweep leaves valid bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from tasks.arrays import Floats, Ints, Table
from tasks.bellman import continuation, queries
from tasks.bellman.delivery import is_delivered
from tasks.bellman.problem import Menus, Program
from tasks.bellman.queries import PENALTY
from tasks.bellman.solver import LeafSolver
from tasks.bounds.entries import ROUNDING, points_from
from tasks.bounds.pointwise import start_ceilings, start_floors
from tasks.bounds.tables import Bounds, Planes, Points

NEGLIGIBLE_USE = 1e-7
MAX_IDLE = 2


@dataclass(frozen=True)
class Gains(Table):
    """What solving entries again gave. Entries are numbered through all types' tables."""

    entries: Ints  # (n,)
    gains: Floats  # (n,) for planes and (n, d) for points; a gain may be negative
    links: Ints  # (n, report, link)
    link_weights: Floats


def resolve_planes(
    solver: LeafSolver, planes: Sequence[Planes], future: Sequence[Planes], share: slice
) -> Gains:
    """Solve a share of all the planes again, against those of the next period."""
    program, every = solver.program, Planes.join(planes)
    entries = np.arange(len(every))[share]
    types = np.repeat(np.arange(len(planes)), [len(table) for table in planes])[share]
    asked = queries.in_directions(program, types, every.normals[share])
    menus = solver.solve(continuation.upper(program, future), asked)
    gains = every.offsets[share] - menus.dual_bound - ROUNDING
    return Gains(entries, gains, *_plane_links(program, future, menus))[menus.solved]


def resolve_points(solver: LeafSolver, points: Points, future: Points, share: slice) -> Gains:
    """Solve a share of the points again."""
    program, chosen, d = solver.program, points[share], len(solver.program.transition)
    asked = queries.at_states(program, chosen.kinds, chosen.states, PENALTY)
    if len(program.basis) == d:
        # The state then fixes U, so reports do not compete: one menu is best for every type.
        asked = asked._replace(weight=0.9 * asked.weight + 0.1 / d)
    menus = solver.solve(continuation.lower(program, future), asked)
    gains = points_from(program, chosen.kinds, menus, chosen.normals).values - chosen.values
    result = Gains(np.arange(len(points))[share], gains, menus.links, menus.link_weights)
    return result[is_delivered(menus)]


def tighten_planes(
    solver: LeafSolver,
    planes: Sequence[Planes],
    results: Sequence[Gains],
    watched: Sequence[Floats],
    howard: bool,
) -> tuple[tuple[Planes, ...], Floats]:
    """The improved planes, less those long unused, and the upper bound on each type's payoff.

    A plane is in use if the bound rests on it, or it is the lowest at a `watched` state.
    """
    program, result, every = solver.program, _in_order(results), Planes.join(planes)
    links = _link_matrix(result.entries, result.links, result.link_weights, len(every))
    direct = np.zeros(len(every))
    direct[result.entries] = result.gains
    gains = np.zeros(len(every))
    for _ in range(_sweeps(program) if howard else 1):
        gains = np.maximum(direct + links @ gains, 0)
    starts, planes = _starts(planes), _lowered(planes, gains)

    ceilings, first = start_ceilings(solver, planes)
    first_links, first_weights = _plane_links(program, planes, first)
    source = np.bincount(first_links.ravel(), first_weights.ravel(), len(every))
    use, backward = source, links.T.tocsr()
    for _ in range(_sweeps(program)):
        use = np.minimum(source + backward @ use, 1e6)
    kept = []
    for table, states, shares in zip(planes, watched, np.split(use, starts[1:]), strict=True):
        used = shares > NEGLIGIBLE_USE
        used[table.heights(states).argmin(axis=1)] = True
        idle = np.where(used, np.minimum(table.idle, 0), table.idle + 1)
        kept.append(replace(table, idle=idle)[idle <= MAX_IDLE])
    return tuple(kept), ceilings


def tighten_points(
    solver: LeafSolver, points: Points, results: Sequence[Gains], howard: bool
) -> tuple[Points, Floats]:
    """The improved points, and the lower bound on each type's payoff.

    No point is ever dropped, so each state in their hull can be delivered from within it.
    """
    program, result = solver.program, _in_order(results)
    count, d = points.values.shape
    rows = (result.entries[:, None] * d + np.arange(d)).ravel()
    columns = (result.links * d + np.arange(d)[:, None]).reshape(
        len(rows), 1, result.links.shape[2]
    )
    links = _link_matrix(rows, columns, result.link_weights.reshape(columns.shape), count * d)
    direct = np.zeros((count, d))
    direct[result.entries] = result.gains
    gains, onward = np.zeros((count, d)), program.discount * program.transition.T
    for _ in range(_sweeps(program) if howard else 1):
        gains = np.maximum(direct + (links @ gains.ravel()).reshape(count, d) @ onward, 0)
    points = replace(points, values=points.values + gains)
    return points, start_floors(solver, points)


def improve_once(bounds: Bounds, planes: Sequence[Gains], points: Sequence[Gains]) -> Bounds:
    """For tables that lean on a later period's, so that gains have nowhere to pass on to."""
    lowered, raised = _in_order(planes), _in_order(points)
    falls, values = np.zeros(sum(map(len, bounds.planes))), bounds.points.values.copy()
    falls[lowered.entries] = np.maximum(lowered.gains, 0)
    values[raised.entries] += np.maximum(raised.gains, 0)
    return replace(
        bounds, planes=_lowered(bounds.planes, falls), points=replace(bounds.points, values=values)
    )


def _lowered(planes: Sequence[Planes], falls: Floats) -> tuple[Planes, ...]:
    parts = zip(planes, np.split(falls, _starts(planes)[1:]), strict=True)
    return tuple(replace(table, offsets=table.offsets - fall) for table, fall in parts)


def _sweeps(program: Program) -> int:
    return int(np.ceil(8 / (1 - max(program.discount, program.beta))))


def _starts(planes: Sequence[Planes]) -> Ints:
    return np.cumsum([0] + [len(table) for table in planes[:-1]])


def _in_order(results: Sequence[Gains]) -> Gains:
    joined = Gains.join(results)
    return joined[np.argsort(joined.entries)]


def _plane_links(program: Program, planes: Sequence[Planes], menus: Menus) -> tuple[Ints, Floats]:
    own = menus.links - continuation.leading_planes(program)
    moves = own >= 0  # the frame never does
    return np.where(moves, own + _starts(planes)[:, None], 0), np.where(
        moves, menus.link_weights, 0
    )


def _link_matrix(rows: Ints, links: Ints, weights: Floats, size: int) -> scipy.sparse.csr_array:
    used = weights > 0
    row_of_link = np.broadcast_to(rows[:, None, None], used.shape)[used]
    return scipy.sparse.csr_array((weights[used], (row_of_link, links[used])), (size, size))
