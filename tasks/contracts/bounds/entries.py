"""Planes and points from solved leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.leaf.queries import guesses_of, no_guesses

ROUNDING = 1e-11  # added to every offset, so that rounding errs on the safe side
ALL = slice(None)
Rows = Flags | slice


@dataclass(frozen=True)
class Found:
    """New planes and points, with the guesses from which to solve each again."""

    planes: Planes
    points: Points
    plane_guesses: Floats
    point_guesses: Floats

    @classmethod
    def none(cls, economy: Economy) -> "Found":
        program, guesses = economy.program, no_guesses(economy, 0)
        return cls(Planes.none(program), Points.none(program), guesses, guesses)

    @classmethod
    def join(cls, parts: Sequence["Found"]) -> "Found":
        return cls(
            Planes.join([own.planes for own in parts]),
            Points.join([own.points for own in parts]),
            np.concatenate([own.plane_guesses for own in parts]),
            np.concatenate([own.point_guesses for own in parts]),
        )

    @classmethod
    def of_planes(cls, economy: Economy, planes: Planes, menus: Menus, kept: Rows = ALL) -> "Found":
        """From the menus that were solved."""
        guesses = guesses_of(economy.program, menus)[menus.solved]
        return replace(cls.none(economy), planes=planes[kept], plane_guesses=guesses[kept])

    @classmethod
    def of_points(cls, economy: Economy, points: Points, menus: Menus, kept: Rows = ALL) -> "Found":
        guesses = guesses_of(economy.program, menus)[menus.solved]
        return replace(cls.none(economy), points=points[kept], point_guesses=guesses[kept])


def planes_from(nodes: Ints, normals: Floats, menus: Menus, iteration: int) -> Planes:
    """The planes normal . (state, value) <= dual bound, of solves against planes."""
    planes = Planes(nodes, normals, menus.dual_bound + ROUNDING, np.full(len(nodes), iteration))
    return planes[menus.solved]


def points_from(economy: Economy, nodes: Ints, prices: Floats, menus: Menus) -> Points:
    """What solves against points really deliver and are worth, whatever was asked of them."""
    states = np.einsum("nkd,nd->nk", economy.basis(nodes), menus.utility)
    values = np.einsum("ncb,nb->nc", block_chances(economy, nodes, menus.reports), menus.earned)
    return Points(nodes, states, values, prices, 0 * nodes)[menus.solved]


def block_chances(economy: Economy, nodes: Ints, reports: Ints) -> Floats:
    """(n, column, block): the chance of each block, at each node of the same space."""
    program, (distinct, places) = economy.program, np.unique(nodes, return_inverse=True)
    siblings, d = economy.siblings(distinct), len(economy.types)
    by_type = economy.chances(siblings.ravel()).reshape(*siblings.shape, d)
    stand_ins = program.stand_ins[economy.nodes.layouts[distinct]]
    by_report = np.zeros((len(distinct), d + 1, siblings.shape[1]))  # the last is for no block
    np.add.at(by_report, (np.arange(len(distinct))[:, None], stand_ins), by_type.transpose(0, 2, 1))
    by_report[:, -1] = 0
    return by_report[places[:, None], reports].transpose(0, 2, 1)
