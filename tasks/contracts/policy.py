"""The principal's choices, with the GP as the continuation value."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.bellman import continuation, queries
from tasks.bellman.delivery import deliver, is_delivered
from tasks.bellman.problem import Continuation, Menus, Queries, keep_better, overwrite
from tasks.bellman.solver import LeafSolver
from tasks.bounds.tables import Bounds, Points
from tasks.gp.regression import GaussianProcess


class Policy(Protocol):
    solver: LeafSolver

    def value(self, kind: int, states: Floats) -> Floats:
        """The continuation value that the leaves see after this type."""

    def menus(self, types: Ints, states: Floats) -> Menus:
        """The best menu at each state."""

    def first_menus(self, types: Ints) -> Menus:
        """The best menu when no promise has been made yet."""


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


class CertifiedPolicy:
    """The contract behind the lower bound: following it earns at least that bound."""

    def __init__(self, solver: LeafSolver, points: Points) -> None:
        self.solver, self.future = solver, continuation.lower(solver.program, points)

    def value(self, kind: int, states: Floats) -> Floats:
        return self.menus(np.full(len(states), kind), states).objective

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


class BoxPolicy:
    """Eq. (31) of Renner and Scheidegger (2022): the bare GP on a box, and a quadratic penalty."""

    def __init__(self, solver: LeafSolver, gps: Sequence[GaussianProcess], penalty: float) -> None:
        self.solver, self.gps, self.penalty = solver, gps, penalty
        self.future = continuation.unguarded(solver.program, gps)

    def value(self, kind: int, states: Floats) -> Floats:
        return self.gps[kind].mean(states)

    def menus(self, types: Ints, states: Floats) -> Menus:
        asked = queries.at_states(self.solver.program, types, states, self.penalty, quadratic=True)
        return self._best(asked, np.repeat(states[:, None], len(self.gps), axis=1))

    def first_menus(self, types: Ints) -> Menus:
        """With no promise to keep there is no slack, so this is the maximum over all promises."""
        peaks = [gp.inputs[gp.mean(gp.inputs).argmax()] for gp in self.gps]
        return self._best(
            queries.at_start(self.solver.program, types), np.array([peaks] * len(types))
        )

    def _best(self, asked: Queries, next_states: Floats) -> Menus:
        """The better of two starts: the middle of the box, and `next_states` (n, d, K)."""
        controls = np.full((*next_states.shape[:2], self.solver.program.controls), 0.5)
        guess = np.concatenate([controls, next_states], axis=2)
        menus = self.solver.solve(self.future, asked)
        keep_better(menus, self.solver.solve(self.future, asked._replace(guess=guess)), 0.0)
        return menus
