"""Contracts of store formats 1 and 2, whose states have an entry for every type.

They are read on nodes of that kind, with the GPs that they stored. A resume keeps their points.
"""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points
from tasks.contracts.iteration.state import leaf_solver
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import Menus, Queries, overwrite
from tasks.contracts.leaf.queries import KEPT, missed
from tasks.contracts.paper.gps import frame
from tasks.contracts.paper.values import PaperValues
from tasks.contracts.policy import Policy


@dataclass
class Format2(PaperValues):
    """The value is the hull's, plus a GP of what that leaves."""

    def _policy(self, period: int, certified: bool) -> Policy:
        economy, solver, points = self.economy, leaf_solver(self.job), self.later(period).points
        if certified or period + 1 == economy.horizon:
            return Policy(solver, pack(economy.program, points=points))
        nodes, gps = self._gps_after(period)
        if economy.convex:  # the GPs are read at the points, and lift their hull
            lifts = np.column_stack([gp.mean(points.states) for gp in gps.values()])
            return Policy(
                solver, pack(economy.program, points=replace(points, values=points.values + lifts))
            )
        cap = frame(economy, nodes, float(np.ptp(economy.value_box)), boxed=False)
        return Policy(solver, pack(economy.program, planes=cap, points=points, gps=gps))

    def estimate(self, stage: int, kinds: Ints, promises: Floats) -> tuple[Floats, Floats]:
        menus = self.policy(stage, False).at_promises(stage, kinds, promises)
        std = super().estimate(stage, kinds, promises)[1]
        return np.where(menus.solved, menus.objective, np.nan), std

    def _gps_after(self, period: int) -> tuple[Ints, dict]:  # type: ignore[type-arg]
        later = self.economy.period(period + 1)
        nodes = self.economy.nodes.of_period(later)
        return nodes, dict(zip(nodes.tolist(), self.fits[later].gps, strict=True))


@dataclass
class Format1(Format2):
    """The value is a GP's, capped by the planes, on the states of the hull."""

    width: float  # of the bounds on the payoff

    def _policy(self, period: int, certified: bool) -> Policy:
        economy, safe, later = self.economy, super()._policy(period, True), self.later(period)
        if certified or period + 1 == economy.horizon:
            return safe
        nodes, gps = self._gps_after(period)
        # The points lie inside every cut, so those would only add degenerate rows.
        caps = frame(economy, nodes, economy.value_box[1], boxed=False) + _caps(later.planes)
        states = replace(later.points, values=0 * later.points.values)
        future = pack(economy.program, planes=caps, points=states, gps=gps)
        # Giving this much up each period costs no more than the bounds are wide.
        margin = (1 - economy.discount) * self.width if economy.convex else np.inf
        return GuardedPolicy(safe.solver, future, safe, margin)

    def estimate(self, stage: int, kinds: Ints, promises: Floats) -> tuple[Floats, Floats]:
        mean, std = PaperValues.estimate(self, stage, kinds, promises)
        own = self.economy.period(stage)
        caps = _caps(self.tables[own].planes)
        caps = caps[caps.nodes == self.economy.node_after[own, kinds[0]]]
        room = caps.offsets - self.states(stage, promises) @ caps.normals[:, :-1].T
        ceiling = (room / caps.normals[:, -1]).min(
            axis=1, initial=self.economy.program.value_range[1]
        )
        return np.minimum(mean, ceiling), std


@dataclass(frozen=True)
class GuardedPolicy(Policy):
    """The GP's menu, unless it breaks the promise or falls `margin` short of the lower bound."""

    certified: Policy
    margin: float

    def answer(self, asked: Queries, blocks: int = 0) -> Menus:
        own, safe = super().answer(asked, blocks), self.certified.answer(asked, blocks)
        misses = [np.where(menus.solved, missed(asked, menus), np.inf) for menus in (own, safe)]
        is_better = (safe.objective > own.objective + self.margin) & (misses[1] <= KEPT)
        wanted = np.where(misses[0] <= KEPT, is_better, misses[1] < misses[0])
        overwrite(own, np.arange(len(wanted)), safe, wanted)
        return own

    @property
    def can_mix(self) -> bool:
        return False


def _caps(planes: Planes) -> Planes:
    return planes[planes.normals[:, -1] > 0]


def projected(old: PaperValues, economy: Economy) -> list[Points]:
    """By period: the same contracts, as points of each space of `economy`."""
    found, d = [], len(economy.types)
    for period, tables in enumerate(old.tables):
        promises, parts = (
            tables.points.states @ old.loadings(period).T,
            [Points.none(economy.program)],
        )
        values = tables.points.values[
            :, old.economy.program.columns[old.economy.node_after[period]]
        ]
        rows = economy.chain(period) @ np.eye(d)[economy.ties(period)]
        nodes = economy.nodes.of_period(period)
        for node in nodes[economy.program.columns[nodes] == 0].tolist():
            basis = economy.basis(node)  # each of its rows is some type's
            kinds = np.abs(basis[:, None] - rows).sum(axis=2).argmin(axis=1)
            states = promises[:, kinds] * basis.any(axis=1)
            own = values[:, economy.nodes.previous[economy.siblings(node)]]
            places = np.full(len(states), node)
            parts.append(Points(places, states, own, 0 * states, 0 * places))
        found.append(Points.join(parts))
    return found
