"""Menus under which no lie pays within the period. Repeated, each is a feasible contract."""

import numpy as np

from model_specs.errors import Infeasible
from tasks.arrays import Flags, Floats
from tasks.contracts.model.flows import evaluate
from tasks.tapes.machine import Tape

HARMLESS_GAIN = 1e-11  # from a lie, in a menu that counts as incentive compatible


def compatible_menus(
    tape: Tape, allowed: Flags, limits: Floats, menus: Floats, when: str
) -> Floats:
    """Each of one period's menus (menu, report, k), moved until no lie pays, if it can be."""
    (reports, liars), (low, high) = np.nonzero(allowed), limits.reshape(-1, 2).T

    def gains(controls: Floats) -> Floats:
        flows = evaluate(tape, controls.reshape(menus.shape[1:]))[:, :, 0]
        return np.asarray(np.maximum(flows[reports, liars] - flows[liars, liars], 0))

    found = []
    for menu in np.unique(np.clip(menus.reshape(len(menus), -1), low, high), axis=0):
        if gains(menu).max() > HARMLESS_GAIN:
            from scipy.optimize import least_squares

            stops = {"gtol": None, "xtol": 1e-15, "max_nfev": 200}
            menu = least_squares(gains, menu, bounds=(low, high), method="dogbox", **stops).x
        if gains(menu).max() <= HARMLESS_GAIN:
            found.append(menu)
    if not found:
        raise Infeasible(
            "model: within these bounds on the outcomes, no menu was found under which every "
            f"type tells the truth for one period{when}. Widen the bounds, or allow fewer lies."
        )
    return np.array(found).reshape(-1, *menus.shape[1:])
