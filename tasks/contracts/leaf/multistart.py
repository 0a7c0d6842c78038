"""For a model that is not convex, under the paper's method or in an old store.

A smooth solve then finds only a local maximum.
"""

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.form.economy import Economy
from tasks.contracts.leaf.problem import Menus, Queries

FIXED_STARTS = (0.05, 0.95)  # of every control, beside the solver's own in the middle
ATTEMPTS = len(FIXED_STARTS) + 1


def restarted(economy: Economy, queries: Queries, best: Menus, attempt: int) -> Queries:
    """From near the limits, and lastly from each block's best controls at the prices so far."""
    if attempt < len(FIXED_STARTS):
        controls = np.full(best.controls.shape, FIXED_STARTS[attempt])
    else:
        controls = economy.grid[_lagrangian(economy, best).argmax(axis=2)].clip(0.01, 0.99)
    return queries._replace(controls=controls, multipliers=np.zeros((0, 0, 0)))


def _lagrangian(economy: Economy, menus: Menus) -> Floats:
    """(n, block, g): its terms in each block's controls."""
    program = economy.program
    parts = program.first_part[menus.stages, 0] + menus.reports.clip(0)
    signs = np.where(np.arange(menus.multipliers.shape[2]), -1, 1)
    factors = np.concatenate([signs * menus.multipliers, menus.weight[:, :, None]], axis=2)
    return np.asarray(np.einsum("nbf,nbgf->nbg", np.nan_to_num(factors), economy.grid_flows[parts]))
