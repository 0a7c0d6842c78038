"""First bounds for a model without lies, which are nearly exact.

One welfare weight is then the whole state, so a grid of weights finds what walks among many
promises would take long to. Each weight gives a plane and a point.
"""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.first_points import points_of, stays
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.first_best.frontier import Frontier
from tasks.contracts.first_best.weights import CEILING, PAYOFF, UTILITY, Grid, lifetimes, refined
from tasks.contracts.model.economy import Economy
from tasks.contracts.tables import PINNED, Planes, Points

SEARCHED_WEIGHTS = 800
MOST_WEIGHTS, MOST_IN_A_PERIOD = 500, 120
MOST_LATER_PLANES = 24  # the bound rests on those of the second period
ROOM_ABOVE = np.array([1.02, 1.1, 2.0])  # a coarser grid needs a higher weight to keep him


def with_efficient_entries(
    stages: Stages, economy: Economy, upper: Upper, lower: Lower
) -> tuple[Upper, Lower]:
    """They are too many, and too good, to be solved again before they are used."""
    if not (entries := _efficient_entries(economy)):
        return upper, lower
    upper = upper.merged(stages, [[table for planes, _ in entries for table in planes]], 0.0)
    lower = lower.merged([[points for _, points in entries]])
    offsets, values = Planes.join(upper.tables(stages)).offsets, Points.join(lower.points).values
    return (
        replace(upper, rules=upper.rules.completed(offsets)),
        replace(lower, rules=lower.rules.completed(values)),
    )


def _efficient_entries(economy: Economy) -> list[tuple[list[Planes], Points]]:
    """By period: planes for each group of types, and points. None if no constraint binds."""
    frontier = Frontier.of(economy)
    _, fine, tops = refined(economy, frontier, _no_spending, SEARCHED_WEIGHTS)
    if not len(tops):
        return []
    kept = np.union1d(tops - 1, tops)
    kept = kept[_spread(len(kept), MOST_IN_A_PERIOD if economy.horizon else MOST_WEIGHTS)]
    weights = fine.weights[kept]
    # A point must lead to other points, by menus that a leaf can choose.
    box = np.concatenate([age.program.limits for age in frontier.ages])
    coarse = Grid.at(
        np.append(weights, weights[-1] * ROOM_ABOVE), replace(frontier, limits=box), _no_spending
    )
    ceilings = [table[:, kept, CEILING] for table, _ in lifetimes(economy, fine)][::-1]
    contracts = [table for table, _ in lifetimes(economy, coarse)][::-1]

    entries = []
    for period, (ceiling, table) in enumerate(zip(ceilings, contracts, strict=True)):
        program = economy.after(period).program
        if not stays(program, table[..., UTILITY]).all():  # the box is too small for him
            return []
        points = points_of(program, table[..., UTILITY], table[..., PAYOFF])
        rows = _spread(len(kept), MOST_LATER_PLANES if period > 1 else len(kept))
        heights = program.transition @ ceiling[:, rows]
        planes = [
            _planes(weights[rows], program.loadings[k], heights[k], points[rows])
            for k in np.unique(program.leaders)
        ]
        entries.append((planes, points))
    return entries


def _planes(weights: Floats, loadings: Floats, heights: Floats, points: Points) -> Planes:
    normals = np.column_stack([np.outer(weights, loadings), np.ones(len(weights))])
    sizes = np.linalg.norm(normals, axis=1)
    idle = np.full(len(sizes), PINNED)
    return Planes(normals / sizes[:, None], heights / sizes, points.states, idle)


def _spread(count: int, most: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _no_spending(controls: Floats) -> Floats:
    return np.zeros(controls.shape[:2])
