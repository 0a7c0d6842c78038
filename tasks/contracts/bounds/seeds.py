"""The first planes: the model's ranges, cuts on envy, and directions of full information."""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.envy import envy_cuts, envy_directions
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes
from tasks.contracts.leaf.kernel.mixtures import DEAREST
from tasks.contracts.leaf.queries import normals_of

# Of the truthful promise alone. They soon price every promise about right, at every node.
PRICES = np.array([0, 1 / 16, 1 / 4, 1, 4, 16])
# With a horizon, a plane whose next prices lie beyond all those that were solved leans on these.
# It is then too high in proportion to their spacing, and passes that on to earlier periods.
FINE_PRICES = np.union1d(PRICES, [0.5, 0.7, 0.85, 1.2, 1.4, 2])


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


def unsolved_planes(economy: Economy, period: int) -> Planes:
    """Those that the first leaves solve."""
    planes = promise_planes(economy, period)
    if not economy.lotteries:
        return planes
    nodes, _, normals = envy_directions(economy, period)
    return planes + around_the_range(
        economy, nodes, normals / np.linalg.norm(normals, axis=1, keepdims=True)
    )


def promise_planes(economy: Economy, period: int) -> Planes:
    """Not yet solved. A price drifts with the period if the two discount differently."""
    nodes = economy.nodes.of_period(period)
    levels = FINE_PRICES if economy.horizon else PRICES
    nodes = np.repeat(nodes[economy.nodes.is_reached[nodes]], len(levels))
    prices = np.resize(levels, len(nodes)) * (economy.beta / economy.discount) ** period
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


def with_dead_ends(economy: Economy, planes: Planes) -> Planes:
    """A plane that leaves nothing within the ranges shows that its node has no contract.

    Any planes are true of such a node, and solves would lower them until they overflow. So they go
    back to the ranges, but for the one that caps the value, which is as low as a leaf can read.
    """
    if not economy.lotteries:
        return planes
    least = -around_the_range(economy, planes.nodes, -planes.normals).offsets
    is_dead = np.isin(planes.nodes, planes.nodes[planes.offsets < least - 1e-6 * (1 + abs(least))])
    most = around_the_range(economy, planes.nodes, planes.normals).offsets
    offsets = np.where(planes.normals[:, -1] == 1, -0.9 * DEAREST, most)
    return replace(planes, offsets=np.where(is_dead, offsets, planes.offsets))
