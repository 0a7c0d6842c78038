"""The policies of a contract in store format 1, whose GPs are of the whole value."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.delivery import deliver, is_delivered
from tasks.contracts.leaf.problem import Continuation, Menus, keep_better, overwrite
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.policy import CertifiedPolicy
from tasks.contracts.tables import Bounds
from tasks.gp.regression import GaussianProcess


class GuardedPolicy:
    """The GP mean is capped by the planes, and next states stay where contracts are known."""

    def __init__(self, solver: LeafSolver, bounds: Bounds, gps: Sequence[GaussianProcess]) -> None:
        self.solver, self.bounds, self.gps = solver, bounds, gps

    @cached_property
    def future(self) -> Continuation:
        return continuation.guarded(
            self.solver.program, self.bounds.planes, self.bounds.points, self.gps
        )

    def ceiling(self, kind: int, states: Floats) -> Floats:
        planes = self.bounds.planes[kind].ceiling(states)
        return np.asarray(np.minimum(planes, self.solver.program.value_range[1]))

    def value(self, kind: int, states: Floats) -> Floats:
        return np.asarray(np.minimum(self.gps[kind].mean(states), self.ceiling(kind, states)))

    def menus(self, types: Ints, states: Floats) -> Menus:
        return deliver(self.solver, self.future, types, states)

    def first_menus(self, types: Ints) -> Menus:
        return self.solver.solve(self.future, queries.at_start(self.solver.program, types))


class DependablePolicy(GuardedPolicy):
    """The GP's menu, unless it breaks the promise or is worth `margin` less than the lower bound.

    A label is then raised to that bound, so to earn it the policy offers the certified menu.
    """

    def __init__(
        self, solver: LeafSolver, bounds: Bounds, gps: Sequence[GaussianProcess], margin: float
    ) -> None:
        super().__init__(solver, bounds, gps)
        self.certified, self.margin = CertifiedPolicy(solver, bounds.points), margin

    def menus(self, types: Ints, states: Floats) -> Menus:
        menus = super().menus(types, states)
        rows = np.flatnonzero(~is_delivered(menus) | np.isfinite(self.margin))
        if len(rows):
            safe, own = (
                self.certified.menus(types[rows], states[rows]),
                Menus._make(field[rows] for field in menus),
            )
            is_better = safe.objective > own.objective + self.margin
            is_closer = np.abs(safe.slack).max(axis=1) < np.abs(own.slack).max(axis=1)
            wanted = np.where(
                is_delivered(own), is_better & is_delivered(safe), is_closer | ~own.solved
            )
            overwrite(menus, rows, safe, safe.solved & wanted)
            rescued = int((safe.solved & ~own.solved).sum())
            self.solver.tally.failed -= rescued
            self.solver.tally.rescued += rescued
        return menus

    def first_menus(self, types: Ints) -> Menus:
        menus = super().first_menus(types)
        keep_better(menus, self.certified.first_menus(types), self.margin)
        return menus
