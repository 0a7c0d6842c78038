"""Menus under which no lie pays within the period. Repeated, each is a feasible contract.

All stages are searched at once. A *menu* here is (stage, report, k), and a tape holds its rows.
"""

import numpy as np

from model_specs.errors import Infeasible
from tasks.arrays import Flags, Floats
from tasks.contracts.model.flows import registers_at
from tasks.tapes.machine import Tape
from tasks.tapes.writing import of_rows

HARMLESS_GAIN = 1e-11  # from a lie, in a menu that counts as incentive compatible
MAX_STEPS = 200
LEAST_DAMPING, MOST_DAMPING = 1e-12, 1e8  # of a step. At the most, the search has stalled.


def compatible_menus(
    tape: Tape, allowed: Flags, limits: Floats, menus: Floats, units: Floats
) -> tuple[Floats, ...]:
    """For each stage, those of the menus (menu, row, k) that could be moved until no lie pays.

    Menus and `limits` (row, k, 2) are in the solver's units, whose sizes are `units` (row, k).
    """
    shape = (*allowed.shape[:2], -1)
    (low, high), units = (
        (end.reshape(shape) for end in limits.T.swapaxes(1, 2)),
        units.reshape(shape),
    )
    # Where utility does not depend on the report, a menu that treats all alike needs no search.
    shared = (low * units).max(axis=1, keepdims=True), (high * units).min(axis=1, keepdims=True)
    found, is_good = [], []
    for given in menus.reshape(len(menus), *shape):
        menu = given.clip(low, high)
        pays = _pays(tape, allowed, menu)
        if pays.any():
            alike = ((given * units).clip(*shared) / units).clip(low, high)
            is_cured = pays & ~_pays(tape, allowed, alike)
            menu[is_cured], pays = alike[is_cured], pays & ~is_cured
        if pays.any():
            own = of_rows(tape, np.flatnonzero(pays.repeat(allowed.shape[1])))
            menu[pays] = _repaired(own, allowed[pays], low[pays], high[pays], menu[pays])
            pays[pays] = _pays(own, allowed[pays], menu[pays])
        found.append(menu)
        is_good.append(~pays)
    by_stage = list(zip(np.stack(found, axis=1), np.transpose(is_good), strict=True))
    for stage, (_, good) in enumerate(by_stage):
        if not good.any():
            when = f" in period {stage}" if len(by_stage) > 1 else ""
            raise Infeasible(
                "model: within these bounds on the outcomes, no menu was found under which every "
                f"type tells the truth for one period{when}. Widen the bounds, or allow fewer lies."
            )
    return tuple(np.unique(own[good], axis=0) for own, good in by_stage)


def _pays(tape: Tape, allowed: Flags, menu: Floats) -> Flags:
    """(stage,): whether any lie does."""
    return np.asarray(~(_gains(tape, allowed, menu)[0].max(axis=(1, 2)) <= HARMLESS_GAIN))


def _gains(tape: Tape, allowed: Flags, menu: Floats) -> tuple[Floats, Floats]:
    """From each lie that pays (stage, report, true type); and the tape's registers."""
    registers = registers_at(tape, menu.reshape(-1, menu.shape[2]))
    utility = registers[tape.outputs[:, :-1, 0]].reshape(allowed.shape)
    gains = utility - utility.diagonal(axis1=1, axis2=2)[:, None]
    return np.where(allowed, np.maximum(gains, 0), 0), registers


def _repaired(tape: Tape, allowed: Flags, low: Floats, high: Floats, menu: Floats) -> Floats:
    """Minimizes the sum of squared gains within the limits, by Levenberg and Marquardt's method."""
    damping, k = np.full(len(menu), 1e-6), menu.shape[2]
    for _ in range(MAX_STEPS):
        gains, registers = _gains(tape, allowed, menu)
        is_open = (gains.max(axis=(1, 2)) > HARMLESS_GAIN) & (damping < MOST_DAMPING)
        if not is_open.any():
            break
        slopes = registers[tape.outputs[:, :-1, 1 : 1 + k].reshape(*allowed.shape, k)[is_open]]
        gradient, matrix = _normal_equations(gains[is_open], slopes)
        is_held = np.where(gradient > 0, (menu <= low)[is_open], (menu >= high)[is_open])
        trial = menu.copy()
        trial[is_open] += _step(gradient, matrix, is_held, damping[is_open])
        trial = trial.clip(low, high)
        after = _gains(tape, allowed, trial)[0]
        is_better = (after**2).sum(axis=(1, 2)) < (gains**2).sum(axis=(1, 2))
        menu = np.where(is_better[:, None, None], trial, menu)
        damping = np.where(is_better, damping / 10, damping * 10).clip(LEAST_DAMPING, MOST_DAMPING)
    return menu


def _normal_equations(gains: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """J'g, shaped as a menu, and J'J, for the Jacobian J of the gains g.

    Type i's gain from report r rises with his utility there, and falls with that at report i.
    """
    stages, d, _, k = slopes.shape
    reports, pays = np.arange(d), (gains > 0)[..., None]
    lie, truth = np.where(pays, slopes, 0), np.where(pays, -slopes[:, None, reports, reports], 0)
    gradient = np.einsum("sri,srik->srk", gains, lie) + np.einsum("sri,srik->sik", gains, truth)
    matrix = np.einsum("srik,sril->srkil", lie, truth).reshape(stages, d * k, d * k)
    matrix = (matrix + matrix.swapaxes(1, 2)).reshape(stages, d, k, d, k)
    for end, subscripts in ((lie, "srik,sril->rskl"), (truth, "srik,sril->iskl")):
        matrix[:, reports, :, reports] += np.einsum(subscripts, end, end)
    return gradient, matrix.reshape(stages, d * k, d * k)


def _step(gradient: Floats, matrix: Floats, is_held: Flags, damping: Floats) -> Floats:
    """Scaled to a unit diagonal, since controls may differ by many magnitudes."""
    with np.errstate(all="ignore"):
        scale = matrix.diagonal(axis1=1, axis2=2) ** -0.5
        scale = np.where(np.isfinite(scale) & ~is_held.reshape(scale.shape), scale, 0)
        matrix = np.nan_to_num(scale[:, :, None] * matrix * scale[:, None])
        right = np.nan_to_num(-scale * gradient.reshape(scale.shape))
    matrix += damping[:, None, None] * np.eye(scale.shape[1])
    return (scale * np.linalg.solve(matrix, right[..., None])[..., 0]).reshape(gradient.shape)
