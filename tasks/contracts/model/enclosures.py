"""Bounds on one period's utility and payoff that hold without convexity, by interval arithmetic."""

import numpy as np

from model_specs.contracts.statement import Contract
from model_specs.errors import InputError
from model_specs.formulas.intervals import Boxes, enclose
from tasks.arrays import Floats

CELLS = (1, 64, 4096)  # into which the limits are cut, until the bounds are finite


def flow_enclosures(contract: Contract) -> Floats:
    """(2, 2): the least and the most truthful utility, and then payoff."""
    d, found = len(contract.terms.types), np.array([[np.inf, -np.inf]] * 2)
    for batch in contract.flows:
        for kind, is_own in enumerate((batch.columns == batch.rows % d, batch.columns == d)):
            members, firsts = np.unique(batch.members[is_own], return_index=True)
            limits = contract.control_bounds[batch.rows[is_own][firsts]]
            for cells in CELLS[len(members) < 1000 :] if len(members) else ():
                with np.errstate(all="ignore"):
                    low, high = enclose(batch.derivatives[0], _cut(members, limits, cells))
                if np.isfinite(low + high).all():
                    found[kind] = min(found[kind, 0], low.min()), max(found[kind, 1], high.max())
                    break
            else:
                if len(members):
                    raise InputError(
                        f"model.{('utility', 'payoff')[kind]}: it could not be shown to stay "
                        "finite within the limits. Narrow the bounds in `outcomes`."
                    )
    return found


def _cut(members: np.ndarray, limits: Floats, cells: int) -> Boxes:
    k = limits.shape[1]
    side = round(cells ** (1 / k))
    corners = np.array(list(np.ndindex((side,) * k))) / side
    low, high = limits[:, None, :, 0], limits[:, None, :, 1]
    ends = (((1 - own) * low + own * high).clip(low, high) for own in (corners, corners + 1 / side))
    return Boxes(members.repeat(len(corners)), *(own.reshape(-1, k) for own in ends))
