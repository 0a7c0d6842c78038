"""Euler errors of any dynamic program, with its constraints in force."""

from collections.abc import Sequence

import numpy as np

from tasks.arrays import Floats
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, Stage
from tasks.tally import Tally

SMALL_CONTROL = 0.02  # of its usual size: a change is never taken as a share of less
INDIFFERENT = 1000  # a control that moves this many times as much as marginal values is arbitrary
LINEAR = 10  # a reward counts as linear if the future's curvature holds controls so much tighter


def euler_errors(
    stages: Sequence[Stage], period: int, places: Places, decisions: Decisions, tally: Tally
) -> Floats:
    """The largest share by which a control would change under tomorrow's own marginal values.

    Those come from solving tomorrow's problems, so the error sees slopes that the value function
    misses. A control that a constraint holds in place does not change.
    """
    stage, program = stages[period], stages[period].program
    count = len(program.space.choice_names)
    if not count or period + 1 == program.horizon:
        return np.zeros(len(places))
    later = stages[min(period + 1, len(stages) - 1)]
    believed = stage.marginal(places, decisions.following)
    miss = _exact_marginal(later, places, decisions.following, tally) - stage.marginal(
        places, decisions.following, calm=True
    )
    miss = np.where(np.isfinite(miss) & program.is_steered, miss, 0)
    controls = decisions.controls[:, :count]
    least = SMALL_CONTROL * stage.typical_controls + 1e-6 * np.ptp(
        program.space.choice_limits, axis=0
    )

    def change(weight: float, tilt: Floats) -> Floats:
        wanted = stage.solve_tilted(places, decisions.controls, weight, tilt)
        shares = np.abs(wanted.controls[:, :count] - controls) / np.maximum(np.abs(controls), least)
        return np.where(wanted.solved, shares.max(axis=1), np.nan)

    missed, whole = (np.abs(each).sum(axis=1) for each in (miss, believed))
    relative = missed / (np.maximum(whole, missed) + 1e-300)
    errors = np.fmin(change(0.0, believed + miss), LINEAR * change(1.0, miss))
    return np.where(
        decisions.solved, np.minimum(errors, INDIFFERENT * relative.max(axis=1)), np.nan
    )


def _exact_marginal(later: Stage, places: Places, following: Floats, tally: Tally) -> Floats:
    """Discounted and expected. NaN where a next state is outside the box or has no solution."""
    program, space, (_, branches, dimension) = later.program, later.program.space, following.shape
    rows, kinds = np.nonzero(space.transition[places.types] > 1e-12)
    states = following[rows].reshape(-1, dimension)
    is_inside = np.asarray((np.abs(space.to_unit(states) - 0.5) <= 0.5 + 1e-9).all(axis=1))
    slopes = np.full(states.shape, np.nan)
    if is_inside.any():
        # On a wall itself the controls may be arbitrary, and with them the envelope's slope.
        margin = 1e-9 * (space.high - space.low) * program.is_steered
        inside = states.clip(space.low + margin, space.high - margin)
        tomorrow = Places(np.repeat(kinds, branches), inside)[is_inside]
        found = later.decide(tomorrow, tally)
        slopes[is_inside] = np.where(found.solved[:, None], found.gradient, np.nan)
    exact, chances = np.zeros(following.shape), space.transition[places.types[rows], kinds]
    with np.errstate(invalid="ignore"):
        np.add.at(exact, rows, chances[:, None, None] * slopes.reshape(-1, branches, dimension))
    return np.asarray(program.beta * program.branch_weights[:, None] * exact)
