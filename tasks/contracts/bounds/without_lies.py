"""First bounds for a model without lies, which are nearly exact.

One welfare weight is then the whole state, so a grid of weights finds at once what walks would take
long to. Each weight gives a plane and a point.
"""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.first_points import points_of, stays
from tasks.contracts.first_best.frontier import Frontier
from tasks.contracts.first_best.weights import CEILING, PAYOFF, UTILITY, Grid, lifetimes, refined
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Tables
from tasks.contracts.leaf.queries import normals_of

SEARCHED_WEIGHTS = 800
MOST_WEIGHTS, MOST_IN_A_PERIOD = 500, 120
ROOM_ABOVE = np.array([1.02, 1.1, 2.0])  # a coarser grid needs a higher weight to keep him


def with_efficient_entries(
    economy: Economy, tables: tuple[Tables, ...]
) -> tuple[tuple[Tables, ...], Floats]:
    """Also an upper bound on the payoff after each type."""
    frontier = Frontier.of(economy)
    first_best, fine, tops = refined(economy, frontier, _no_spending, SEARCHED_WEIGHTS)
    if not len(tops):  # no constraint binds
        return tables, first_best.upper
    kept = np.union1d(tops - 1, tops)
    kept = kept[_spread(len(kept), MOST_IN_A_PERIOD if economy.horizon else MOST_WEIGHTS)]
    weights = fine.weights[kept]
    # A point must lead to other points, by menus that a leaf can choose.
    boxed = replace(frontier, limits=economy.program.limits[frontier.parts])
    coarse = Grid.at(np.append(weights, weights[-1] * ROOM_ABOVE), boxed, _no_spending)
    ceilings = [table[:, kept, CEILING] for table, _ in lifetimes(economy, fine)][::-1]
    contracts = [table for table, _ in lifetimes(economy, coarse)][::-1]

    found = []
    for period, own in enumerate(tables):
        utility, payoff = contracts[period][..., UTILITY], contracts[period][..., PAYOFF]
        if not stays(economy.program.floors[period], utility).all():
            return tables, first_best.upper  # the box is too small for him
        planes = own.planes + _planes(economy, period, weights, ceilings[period])
        points = own.points + points_of(economy, period, utility, payoff)
        found.append(Tables(planes, points, own.slopes))
    return tuple(found), first_best.upper


def _planes(economy: Economy, period: int, weights: Floats, ceilings: Floats) -> Planes:
    """`ceilings` (type, weight) are on payoff + weight * utility, once the type is drawn."""
    nodes = economy.nodes.of_period(period)
    heights, nodes = (economy.chances(nodes) @ ceilings).ravel(), np.repeat(nodes, len(weights))
    normals = normals_of(np.resize(weights, len(nodes))[:, None] * economy.own_loadings(nodes))
    return Planes(nodes, normals, heights * normals[:, -1], 0 * nodes)


def _spread(count: int, most: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _no_spending(controls: Floats) -> Floats:
    return np.zeros(controls.shape[:2])
