"""Howard's steps: the value of keeping to a policy, which solves a linear system."""

from collections.abc import Callable

import numpy as np

from tasks.arrays import Floats
from tasks.recursive.fitted.approximator import Approximator
from tasks.recursive.fitted.values import BoxedValue, Future
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions

MOST_STEPS = 30  # of GMRES, each of which does the work of many plain ones
GAIN = 1e-3  # the share of the residual that may be left


def follow_policy(
    program: Program,
    box: Floats,
    fitter: Callable[[Floats], Approximator],
    places: Places,
    decisions: Decisions,
    steps: int,
) -> Floats:
    """Labels (input, shock) after keeping to the decisions, which are by shock and then input."""
    from scipy.sparse.linalg import LinearOperator, gmres

    shocks, labels = len(program.space.types), decisions.value

    def later(own: Floats) -> Floats:
        values = BoxedValue(box, fitter(own.reshape(shocks, -1).T))
        return Future(program, values).value(places.types, decisions.following)

    if steps:
        residual = decisions.reward + later(labels) - labels
        system = LinearOperator((len(labels),) * 2, lambda own: own - later(own), dtype=float)
        # The level is set apart, since it is large, and would pass for progress on the shape.
        rise = np.median(residual)
        change = gmres(
            system, residual - rise, rtol=GAIN, restart=min(steps, MOST_STEPS), maxiter=1
        )[0]
        # No true policy's value changes by more. A fit can make the system nearly singular.
        if np.ptp(change) <= 2 * program.annuity * np.ptp(residual):
            labels = labels + change + rise * program.annuity
    return labels.reshape(shocks, -1).T
