"""Solves in which the promise must be kept if it can be."""

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.problem import Continuation, Menus, overwrite
from tasks.contracts.leaf.queries import KEPT, PENALTY
from tasks.contracts.leaf.solver import LeafSolver

STRICT_PENALTY = 1e5


def deliver(solver: LeafSolver, future: Continuation, types: Ints, states: Floats) -> Menus:
    menus = solver.solve(future, queries.at_states(solver.program, types, states, PENALTY))
    # At the very edge of the feasible set a promise can cost more than the usual penalty.
    broken = np.flatnonzero(menus.solved & ~is_delivered(menus))
    if len(broken):
        asked = queries.at_states(solver.program, types[broken], states[broken], STRICT_PENALTY)
        strict = solver.attempt(future, asked)
        overwrite(menus, broken, strict, strict.solved)
    return menus


def is_delivered(menus: Menus) -> Flags:
    return np.asarray(menus.solved & (np.abs(menus.slack).max(axis=1) <= KEPT))
