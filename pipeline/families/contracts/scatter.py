"""Where a contract's leaves were solved, for the dashboard and the report."""

import numpy as np

from pipeline.engine.family import Scatter
from tasks.arrays import Floats
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Points
from tasks.contracts.paper.gps import Fits

STEEPEST = (
    20.0  # in the solver's units. Points at the edge of the feasible set would dwarf the rest.
)


def solved_points(economy: Economy, points: Points, period: int) -> Scatter:
    """After each type: the promise to him, and what a unit more of every promise would cost."""
    points = points[points.prices.any(axis=1) & (np.abs(points.prices).max(axis=1) < STEEPEST)]
    own = (economy.own_loadings(points.nodes) * points.states).sum(axis=1)
    prices = points.prices.sum(axis=1) * economy.payoff_unit / economy.utility_unit
    places = np.column_stack([economy.utilities(own, period), prices])
    stages = economy.stage(period, np.arange(economy.public_count))
    rows = [np.isin(points.nodes, nodes) for nodes in economy.node_after[stages].T]
    axes = "promise to the truthful agent", "marginal cost of utility"
    return Scatter(axes, [places[own] for own in rows], [points.added[own] for own in rows])


def training_inputs(economy: Economy, fits: Fits, loadings: Floats, period: int) -> Scatter:
    """Of GPs of the state, projected onto the promises to the first and the last type."""
    training = [fits.training[own] for own in economy.program.columns[economy.node_after[period]]]
    return Scatter(
        (f"promise to {economy.types[0]}", f"promise to {economy.types[-1]}"),
        [economy.utilities(own.states @ loadings[[0, -1]].T, period) for own in training],
        [own.added for own in training],
    )
