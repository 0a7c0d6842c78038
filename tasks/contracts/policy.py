"""The principal's choices in one period."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import Packed
from tasks.contracts.leaf.problem import Menus, Queries, overwrite
from tasks.contracts.leaf.queries import KEPT, missed, select, snapped
from tasks.contracts.leaf.solver import LeafSolver


@dataclass(frozen=True)
class Policy:
    """The best menus against a future. With points alone that is the *certified* policy."""

    solver: LeafSolver
    future: Packed

    def answer(self, asked: Queries, blocks: int = 0) -> Menus:
        return self.solver.deliver(self.future, asked, blocks)

    def first_menus(self, starts: Ints) -> Menus:
        return self.answer(queries.at_start(self.solver.economy, starts))

    def at_promises(self, stages: int | Ints, previous: Ints, promises: Floats) -> Menus:
        return self.answer(queries.at_promises(self.solver.economy, stages, previous, promises))

    def at_states(
        self, nodes: Ints, states: Floats, prices: Floats, blocks: int = 0, *, whole: bool = False
    ) -> Menus:
        """`prices` are those that the last menus expected. If `whole`, every type has a block."""
        economy = self.solver.economy
        asked = queries.at_states(economy, nodes, states, prices)
        if whole:
            layouts = economy.nodes.full_layouts[economy.nodes.stages[nodes]]
            asked = queries.in_full(economy, asked, layouts)
        menus = self.answer(asked, blocks)
        return menus._replace(row_price=menus.row_price + queries.guessed(prices))

    def at_prices(self, nodes: Ints, prices: Floats, blocks: int = 0) -> Menus:
        """The menus whose first-order conditions hold at these prices, whatever they deliver."""
        normals = queries.normals_of(snapped(self.solver.economy, nodes, prices))
        return self.answer(queries.in_directions(self.solver.economy, nodes, normals), blocks)

    @property
    def can_mix(self) -> bool:
        return self.solver.economy.convex and not self.solver.economy.lotteries


@dataclass(frozen=True)
class LearntPolicy(Policy):
    """Against the local GP, among the promises that known contracts keep.

    Where that gives no menu that keeps the promise, the certified policy answers.
    """

    certified: Policy

    def answer(self, asked: Queries, blocks: int = 0) -> Menus:
        menus = self.solver.guess(self.future, asked, blocks)
        rows = np.flatnonzero(~menus.solved | (missed(asked, menus) > KEPT))
        if len(rows):
            overwrite(
                menus,
                rows,
                self.certified.answer(select(asked, rows), menus.reports.shape[1]),
                rows >= 0,
            )
        return menus
