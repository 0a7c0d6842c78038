"""One round of refining both bounds within a single task."""

import numpy as np

from tasks.contracts.bounds.exploration import Walk, explore_lower, explore_upper
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.bounds.upper import Upper


def refined(
    stages: Stages,
    upper: Upper,
    lower: Lower,
    walk: Walk,
    rng: np.random.Generator,
    *,
    planes: int,
    points: int,
) -> tuple[Upper, Lower]:
    """After this walk, and with about that many old planes and points solved again."""
    upper = upper.merged(stages, [explore_upper(stages, upper.planes, walk, rng)], 0.0)
    upper = upper.tightened(stages, [upper.solve_again(stages, upper.most_due(stages, planes))])
    lower = lower.merged([explore_lower(stages, lower.points, walk, rng)])
    solved = [lower.solve_again(stages, lower.most_due(stages, points))] if points else []
    return upper, lower.tightened(stages, solved)
