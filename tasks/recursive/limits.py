"""Whether a decision depends on the box of the states."""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions

TOUCHING = 1e-7  # as a share of a variable's range
LIKELY = 0.05  # noise leaves the box if it does so with this chance


def binding_limits(program: Program, places: Places, decisions: Decisions) -> Ints:
    """2 * state + side of a limit that the next state presses on or passes, or -1.

    A limit that the user has also written as a constraint is part of the model, and does not count.
    Nor does any after the last period, where the box is the terminal condition.
    """
    space = program.space
    if space.period + 1 == program.horizon:
        return np.full(len(places), -1)
    shares, reach = space.to_unit(decisions.following), 0.0
    if program.noise_loadings is not None:
        reach = (
            1.645
            * np.sqrt(program.noise_loadings**2 @ space.noise_std**2)
            / (space.high - space.low)
        )
    is_beyond = np.stack([shares - reach < -TOUCHING, shares + reach > 1 + TOUCHING], axis=3)
    binds = (
        np.einsum("nbks,b->nks", is_beyond, program.branch_weights).reshape(len(places), -1)
        > LIKELY
    )
    if program.walls and space.choice_names:
        columns = [2 * wall.state + wall.side for wall in program.walls]
        binds[:, columns] |= _is_held_by_wall(program, places, decisions.controls)
    return np.where(binds.any(axis=1) & decisions.solved, binds.argmax(axis=1), -1)


def _is_held_by_wall(program: Program, places: Places, controls: Floats) -> np.ndarray:
    """(n, wall)."""
    (low, high), first, walls = (
        program.space.choice_limits,
        1 + program.equalities,
        len(program.walls),
    )
    count, now = len(low), program.now.at(program.inputs(places, controls))
    widths = (program.space.high - program.space.low)[[wall.state for wall in program.walls]]
    is_held = now.values[:, -walls:] <= 0.01 * TOUCHING * widths
    for row in np.flatnonzero(is_held.any(axis=1)):
        slopes = np.zeros((program.now.count, count + program.space.dimension))
        slopes[program.now.slope_formula, program.now.slope_variable] = now.slopes[row]
        normals = np.vstack([slopes[first:, :count] * (high - low), np.eye(count), -np.eye(count)])
        shares = (controls[row, :count] - low) / (high - low)
        lengths = np.linalg.norm(normals, axis=1)
        is_tight = np.r_[now.values[row, first:], shares, 1 - shares] <= TOUCHING * lengths
        own = slice(-2 * count - walls, -2 * count)
        is_tight[own] = False
        normals /= np.maximum(lengths, 1e-300)[:, None]
        is_repeated = (normals[own] @ normals[is_tight].T > 1 - 1e-9).any(axis=1)
        is_held[row] &= ~is_repeated & (lengths[own] > 0)
    return np.asarray(is_held)
