"""The principal's choices, with the GP as the continuation value."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.hull import hull_value
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.delivery import deliver
from tasks.contracts.leaf.problem import Continuation, Menus, Queries, keep_better
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.tables import Points, distinct, shared
from tasks.gp.regression import GaussianProcess


class Policy(Protocol):
    solver: LeafSolver

    def value(self, kind: int, states: Floats) -> Floats:
        """The continuation value that the leaves see after this type."""

    def menus(self, types: Ints, states: Floats) -> Menus:
        """The best menu at each state."""

    def first_menus(self, types: Ints) -> Menus:
        """The best menu when no promise has been made yet."""


class ResidualPolicy:
    """The continuation value is the hull of known contracts, plus a GP of the residual.

    The value function of a convex model is concave, so there the GP is read at the points and
    lifts their hull. Each leaf then stays convex, and costs no more than one against the hull.
    """

    def __init__(self, solver: LeafSolver, points: Points, gps: Sequence[GaussianProcess]) -> None:
        self.solver, self.points, self.gps = solver, points, gps
        self.lifts = np.zeros_like(points.values)
        self.is_lifted = not (gps and len(solver.program.grid))
        if gps and self.is_lifted:
            leaders = solver.program.leaders
            means = [gp.mean(points.states) for gp in distinct(gps, leaders)]
            self.lifts = np.column_stack(shared(means, leaders))

    def using(self, solver: LeafSolver) -> "ResidualPolicy":
        """The same, without reading the GPs again."""
        policy = copy.copy(self)
        policy.solver = solver
        return policy

    @cached_property
    def future(self) -> Continuation:
        if not self.is_lifted:
            return continuation.residual(self.solver.program, self.points, self.gps)
        lifted = replace(self.points, values=self.points.values + self.lifts)
        return continuation.lower(self.solver.program, lifted)

    def value(self, kind: int, states: Floats) -> Floats:
        values = self.points.values[:, kind] + self.lifts[:, kind]
        hull = hull_value(self.points.states, values, states)
        return hull if self.is_lifted else hull + self.gps[kind].mean(states)

    def residuals_after(self, menus: Menus) -> Floats:
        """(n, report): the GP's part of these menus' continuation values."""
        if not self.is_lifted:
            return np.column_stack([gp.mean(menus.states[:, r]) for r, gp in enumerate(self.gps)])
        reports = np.arange(self.lifts.shape[1])[:, None]
        return np.asarray((menus.link_weights * self.lifts[menus.links, reports]).sum(axis=2))

    def menus(self, types: Ints, states: Floats) -> Menus:
        return deliver(self.solver, self.future, types, states)

    def first_menus(self, types: Ints) -> Menus:
        return self.solver.solve(self.future, queries.at_start(self.solver.program, types))


class CertifiedPolicy(ResidualPolicy):
    """The contract behind the lower bound: following it earns at least that bound."""

    def __init__(self, solver: LeafSolver, points: Points) -> None:
        super().__init__(solver, points, ())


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
