"""Where on a mesh's edges a constraint starts to bind (Brumm and Grill 2014).

If an unknown is at a limit at one end of an edge and not at the other, there is a state between
them where it is at the limit and its condition holds as an equation too. To find it, the place on
the edge stands in for that unknown.
"""

from dataclasses import dataclass

import numpy as np

from tasks.approximation.interpolants import Approximation
from tasks.approximation.meshes import Mesh
from tasks.approximation.simplicial import Kinks
from tasks.arrays import Flags, Floats
from tasks.recursive.conditions import ACCEPTABLE, RELUCTANCE, Conditions, System
from tasks.recursive.space import Places

AT_A_LIMIT = 1e-12  # as a share of the unknown's size
AT_A_VERTEX = 1e-9  # as a share of the edge


@dataclass(frozen=True)
class Segments(Places):
    """From each state to another, along which a condition rises through zero."""

    ends: Floats


class OnSegments(System[Segments]):
    """The conditions with one unknown held at a limit. Its column has the share of the way."""

    def __init__(self, model: Conditions, unknown: int, limit: float) -> None:
        self.model, self.unknown, self.limit = model, unknown, limit
        self.limits = model.limits.copy()
        self.limits[:, unknown] = 0, 1

    def sizes(self, policy: Approximation) -> Floats:
        return self._with(self.model.sizes(policy), 1.0)

    def values(self, policy: Approximation, places: Segments, unknowns: Floats) -> Floats:
        states = places.states + unknowns[:, [self.unknown]] * (places.ends - places.states)
        held = self._with(unknowns, self.limit)
        return self.model.values(policy, Places(places.types, states), held)

    def solve(
        self, policy: Approximation, segments: Segments, near: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """The shares of the way, the unknowns there, and which were found."""
        unknowns, misses = self.newton(policy, segments, self._with(near, 0.5), RELUCTANCE)
        shares = unknowns[:, self.unknown]
        is_found = (misses.max(axis=1) <= ACCEPTABLE) & (np.abs(shares - 0.5) < 0.5 - AT_A_VERTEX)
        return shares, self._with(unknowns, self.limit), is_found

    def _with(self, unknowns: Floats, value: float) -> Floats:
        return np.where(np.arange(unknowns.shape[-1]) == self.unknown, value, unknowns)


def located_kinks(model: Conditions, policy: Approximation, mesh: Mesh, unknowns: Floats) -> Kinks:
    """From today's `unknowns` at the vertices, by shock and then vertex, and tomorrow's policy.

    An edge that crosses several kinks gets a node on the first that is found.
    """
    unknowns = unknowns.reshape(len(model.space.types), len(mesh.points), -1)
    states, sizes = model.space.from_unit(mesh.points), model.sizes(policy)
    found, is_open = Kinks.none(len(sizes)), np.ones((len(unknowns), len(mesh.edges)), dtype=bool)
    for (side, unknown), limit in np.ndenumerate(model.limits):
        is_held = (np.abs(unknowns[..., unknown] - limit) <= AT_A_LIMIT * sizes[unknown])[
            :, mesh.edges
        ]
        shocks, edges = np.nonzero(is_open & (is_held[..., 0] != is_held[..., 1]))
        if not len(edges):
            continue
        # A condition is positive where it holds its unknown at the lower limit.
        is_reversed = is_held[shocks, edges, side]
        one, other = np.where(is_reversed[:, None], mesh.edges[edges, ::-1], mesh.edges[edges]).T
        shares, values, is_found = OnSegments(model, unknown, limit).solve(
            policy,
            Segments(shocks, states[one], states[other]),
            (unknowns[shocks, one] + unknowns[shocks, other]) / 2,
        )
        found += Kinks(edges, shocks, np.where(is_reversed, 1 - shares, shares), values)[is_found]
        is_open[found.groups, found.edges] = False
    return found
