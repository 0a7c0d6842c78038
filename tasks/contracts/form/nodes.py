"""The nodes of a contract: who can be at each, and the coordinates of its state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from tasks.arrays import Flags, Floats, Ints

SAME_ROW = 1e-14
RANK_TOLERANCE = 1e-10


class Space(NamedTuple):
    """The coordinates of a state, for the nodes that have the same members."""

    period: int
    basis: Floats  # (K, d): state = basis @ each type's utility
    loadings: Floats  # (d, K): a member's promise = his row @ state


class Node(NamedTuple):
    space: int
    previous: int  # the truthful type, or the first of several with the same future
    is_ceiling: Flags  # (K,)
    occurs: Flags  # (d,): the types that a member may draw


class Period(NamedTuple):
    """Spaces and nodes are numbered within it."""

    spaces: list[Space]
    nodes: list[Node]
    node_after: Ints  # (d,): by the last report


@dataclass(frozen=True)
class Nodes:
    """All of them, by period. What a leaf needs of them is in the `Program`."""

    periods: Ints
    previous: Ints
    layouts: Ints
    full_layouts: Ints  # (period,): like its nodes', but with a block for types who cannot occur
    is_reached: Flags  # by some history of reports, truthful or not
    bases: Floats  # (space, K, d)
    by_space: Ints  # (space, column)

    def of_period(self, period: int) -> Ints:
        return np.flatnonzero(self.periods == period)


def nodes_after(period: int, senders: Flags, chain: Floats, stand_ins: Ints) -> Period:
    """The nodes of a period, from who could send each report (report, type) in the one before.

    `stand_ins` has the type whose utility each type shares in this period.
    """
    d = len(chain)
    rows = chain @ np.eye(d)[stand_ins]
    first_alike = (np.abs(rows[:, None] - rows).max(axis=2) <= SAME_ROW).argmax(axis=1)
    spaces: dict[tuple[int, ...], int] = {}
    nodes: dict[tuple[int, int], int] = {}
    found = Period([], [], np.zeros(d, dtype=np.int64))
    for report in range(d):
        members = tuple(np.unique(first_alike[senders[report]]).tolist())
        if members not in spaces:
            spaces[members] = len(spaces)
            found.spaces.append(_space(period, rows, members, first_alike))
        key = space, own = spaces[members], int(first_alike[report])
        if key not in nodes:
            nodes[key] = len(nodes)
            dimension = len(found.spaces[space].basis)
            is_ceiling = np.array(members)[:dimension] != own
            is_ceiling &= dimension == len(members)
            occurs = rows[list(members)].sum(axis=0) > 0
            found.nodes.append(Node(space, own, is_ceiling, occurs))
        found.node_after[report] = nodes[key]
    return found


def _space(period: int, rows: Floats, members: Sequence[int], first_alike: Ints) -> Space:
    """The state is each member's promise, unless half as many numbers tell them all."""
    own = rows[list(members)]
    if len(own) > 3 and 2 * (rank := np.linalg.matrix_rank(own, tol=RANK_TOLERANCE)) <= len(own):
        basis = own[np.sort(scipy.linalg.qr(own.T, pivoting=True)[2][:rank])]
        is_member = np.isin(first_alike, members)[:, None]
        return Space(period, basis, is_member * (rows @ np.linalg.pinv(basis)))
    return Space(period, own, (first_alike[:, None] == members).astype(float))
