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

    basis: Floats  # (K, d): state = basis @ each type's utility
    loadings: Floats  # (d, K): a member's promise = his row @ state


class Node(NamedTuple):
    space: int
    previous: int  # the truthful type, or the first of several with the same future
    is_ceiling: Flags  # (K,)
    occurs: Flags  # (d,): the types that a member may draw


class Stage(NamedTuple):
    """Spaces and nodes are numbered within it."""

    spaces: list[Space]
    nodes: list[Node]
    node_after: Ints  # (d,): by the last report


@dataclass(frozen=True)
class Nodes:
    """All of them, by stage. What a leaf needs of them is in the `Program`."""

    stages: Ints
    periods: Ints
    previous: Ints
    layouts: Ints
    full_layouts: Ints  # (stage,): like its nodes', but with a block for types who cannot occur
    is_reached: Flags  # by some history of reports, truthful or not
    bases: Floats  # (space, K, d)
    by_space: Ints  # (space, column)

    def of_period(self, period: int) -> Ints:
        return np.flatnonzero(self.periods == period)


def nodes_after(senders: Flags, chains: Floats, stand_ins: Ints) -> list[Stage]:
    """The nodes of a period, from who could send each report (report, type) in the one before.

    `chains` and the result are by public state. All have the same members and coordinates, so that
    a menu can add up what it promises in each. `stand_ins` has the type whose utility each type
    shares in this period.
    """
    d = chains.shape[1]
    by_public = chains @ np.eye(d)[stand_ins]
    rows = np.hstack([*by_public[: 1 if (by_public == by_public[0]).all() else None]])
    first_alike = (np.abs(rows[:, None] - rows).max(axis=2) <= SAME_ROW).argmax(axis=1)
    spaces: dict[tuple[int, ...], int] = {}
    nodes: dict[tuple[int, int], int] = {}
    node_after, coordinates = np.zeros(d, dtype=np.int64), []
    found = [Stage([], [], node_after) for _ in chains]
    for report in range(d):
        members = tuple(np.unique(first_alike[senders[report]]).tolist())
        if members not in spaces:
            spaces[members] = len(spaces)
            coordinates.append(_coordinates(rows, members, first_alike))
        key = space, own = spaces[members], int(first_alike[report])
        if key not in nodes:
            nodes[key], dimension = len(nodes), len(coordinates[space][0])
            is_ceiling = np.array(members)[:dimension] != own
            is_ceiling &= dimension == len(members)
            for stage, chain in zip(found, by_public, strict=True):
                stage.nodes.append(Node(space, own, is_ceiling, chain[list(members)].any(axis=0)))
        node_after[report] = nodes[key]
    for stage, chain in zip(found, by_public, strict=True):
        stage.spaces.extend(Space(chain[kinds], loadings) for kinds, loadings in coordinates)
    return found


def _coordinates(rows: Floats, members: Sequence[int], first_alike: Ints) -> tuple[Ints, Floats]:
    """The types whose promises are the state, and the loadings.

    Those are all members, unless half as many tell every member's promise.
    """
    kinds, own = np.array(members), rows[list(members)]
    if len(own) > 3 and 2 * (rank := np.linalg.matrix_rank(own, tol=RANK_TOLERANCE)) <= len(own):
        kinds = kinds[np.sort(scipy.linalg.qr(own.T, pivoting=True)[2][:rank])]
        return kinds, np.isin(first_alike, members)[:, None] * (rows @ np.linalg.pinv(rows[kinds]))
    return kinds, (first_alike[:, None] == members).astype(float)
