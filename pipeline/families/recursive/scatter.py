"""The training states of a dynamic program or an equilibrium, for the dashboard and the report."""

import numpy as np

from pipeline.engine.family import Scatter
from tasks.arrays import Floats, Ints
from tasks.recursive.space import Space


def state_scatter(space: Space, states: Floats, added: Ints) -> Scatter:
    """Onto the first and the last state; a single state is set against the iteration."""
    first, last = space.state_names[0], space.state_names[-1]
    points = states[:, [0, -1]] if space.dimension > 1 else np.column_stack([states, added])
    axes = (first, last if space.dimension > 1 else "iteration")
    return Scatter(axes, [points] * len(space.types), [added] * len(space.types))
