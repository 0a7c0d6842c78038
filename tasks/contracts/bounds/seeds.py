"""The first planes: the model's ranges, cuts on envy, and directions of full information."""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.envy import envy_cuts
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes
from tasks.contracts.leaf.queries import normals_of

# Of the truthful promise alone. They soon price every promise about right, at every node.
PRICES = np.array([0, 1 / 16, 1 / 4, 1, 4, 16])


def first_planes(economy: Economy) -> list[Planes]:
    """By period, before any solve."""
    axes = np.eye(economy.width + 1)
    frame, tables = np.vstack([axes, -axes[:-1]]), []
    for period, cuts in enumerate(envy_cuts(economy)):
        nodes = economy.nodes.of_period(period)
        box = around_the_range(
            economy, np.repeat(nodes, len(frame)), np.tile(frame, (len(nodes), 1))
        )
        is_used = economy.basis(box.nodes).any(axis=2)
        box = box[np.count_nonzero(box.normals[:, :-1] * ~is_used, axis=1) == 0]
        tables.append(box + cuts)
    return tables


def promise_planes(economy: Economy, period: int) -> Planes:
    """Not yet solved. A price drifts with the period if the two discount differently."""
    nodes = economy.nodes.of_period(period)
    nodes = np.repeat(nodes[economy.nodes.is_reached[nodes]], len(PRICES))
    prices = np.resize(PRICES, len(nodes)) * (economy.beta / economy.discount) ** period
    return around_the_range(
        economy, nodes, normals_of(prices[:, None] * economy.own_loadings(nodes))
    )


def around_the_range(economy: Economy, nodes: Ints, normals: Floats) -> Planes:
    program = economy.program
    limits = np.array([*[program.utility_range] * economy.width, program.value_range])
    offsets = (normals[:, :, None] * limits).max(axis=2).sum(axis=1)
    return replace(
        Planes.none(program), nodes=nodes, normals=normals, offsets=offsets, used=0 * nodes
    )
