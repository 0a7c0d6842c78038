"""The two approximations of the set of (state, value) pairs that contracts can reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table, weighted

Item = TypeVar("Item")
PINNED = -(10**9)  # an idle count from which a plane never ages out


@dataclass(frozen=True)
class Planes(Table):
    """Every contract has normal . (state, value) <= offset. Normals have length 1.

    A plane whose normal has no value part is a cut: it rules out states alone.
    """

    normals: Floats  # (n, K + 1)
    offsets: Floats
    witnesses: Floats  # (n, K): the state for which the plane was found
    idle: Ints  # iterations since the plane last mattered

    @property
    def is_cut(self) -> Flags:
        return np.asarray(self.normals[:, -1] == 0)

    def heights(self, states: Floats) -> Floats:
        """(state, plane): the most that each plane allows the value to be. Cuts allow any."""
        room = self.offsets - weighted(states, self.normals[:, :-1])
        return np.divide(room, self.normals[:, -1], np.full_like(room, np.inf), where=~self.is_cut)

    def ceiling(self, states: Floats) -> Floats:
        return np.asarray(self.heights(states).min(axis=1, initial=np.inf))


@dataclass(frozen=True)
class Points(Table):
    """For each point and previous type, a contract delivers the state and is worth the value.

    All types share the points, so that two reports can always be given the same future.
    """

    states: Floats  # (n, K)
    values: Floats  # (n, d)
    kinds: Ints  # the previous type for which the point was found
    normals: Floats  # (n, K + 1): the direction in which it was then the best


PlanesByType = tuple[Planes, ...]  # types with the same leader hold the same table


@dataclass(frozen=True)
class Bounds:
    planes: PlanesByType
    points: Points
    lower: Floats  # (d,): on the best payoff after each previous type
    upper: Floats


def distinct(by_type: Sequence[Item], leaders: Ints) -> list[Item]:
    """One for each group of types that share a value function."""
    return [by_type[kind] for kind in np.unique(leaders)]


def shared(by_group: Sequence[Item], leaders: Ints) -> tuple[Item, ...]:
    """The reverse: for each type, that of its group."""
    return tuple(by_group[group] for group in np.unique(leaders, return_inverse=True)[1])
