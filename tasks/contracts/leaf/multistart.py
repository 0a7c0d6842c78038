"""For a model that is not convex, where a solve finds only a local maximum."""

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.leaf.problem import Menus, Program, Queries

FIXED_STARTS = (0.05, 0.95)  # of every control, beside the solver's own in the middle
ATTEMPTS = len(FIXED_STARTS) + 1


def restarted(program: Program, queries: Queries, best: Menus, attempt: int) -> Queries:
    """From near the limits, and lastly from each report's best controls at the prices so far."""
    if attempt < len(FIXED_STARTS):
        return queries._replace(guess=np.full(best.controls.shape, FIXED_STARTS[attempt]))
    peaks = program.grid[_lagrangian(program, queries, best).argmax(axis=2)]
    return queries._replace(guess=np.clip(peaks, 0.01, 0.99))


def widen_dual_bound(program: Program, queries: Queries, menus: Menus) -> None:
    """A tangent does not bound terms that are not concave, so we search a grid as well.

    That keeps planes from cutting into the value function. It is no proof, so they only guard.
    """
    highest = _lagrangian(program, queries, menus).max(axis=2)
    rise = np.maximum(highest - menus.control_terms, 0).sum(axis=1)
    menus.dual_bound[:] += rise
    menus.unlinked[:] += rise


def _lagrangian(program: Program, queries: Queries, menus: Menus) -> Floats:
    """(n, report, g): its terms in each report's controls."""
    factors = np.concatenate([-menus.sender_duals, queries.weight[:, :, None]], axis=2)
    return np.asarray(np.einsum("nrf,rgf->nrg", factors, program.grid_flows))
