"""How wrong an approximated policy is, in any units, and whether its paths keep to the box."""

import numpy as np

from tasks.approximation.interpolants import Approximation
from tasks.arrays import Floats
from tasks.recursive.conditions import DIFFERENCE, Conditions
from tasks.recursive.space import Places, Space

BATCH = 2000
OWN_SHARE = 0.01  # the unknowns' part in a condition's scale, for one whose expectations are slight
NEAR = 1e-4  # to a limit, as a share of the range
SIDES = ("lower", "upper")


def relative_errors(model: Conditions, policy: Approximation, places: Places) -> Floats:
    """(n, unknown), with the policy both today and tomorrow. The larger of two shares:

    - the change in the unknown if the conditions were solved again, over the unknown's size;
    - the change in the expectations that would make its condition hold, over their size. For an
      Euler equation that is the relative error in marginal utility, however it is written.

    A condition that holds at a limit has no error, and one that has no value has an infinite one.
    """
    floors = _floors(model, policy)
    batches = (places[first : first + BATCH] for first in range(0, len(places), BATCH))
    with np.errstate(all="ignore"):
        return np.vstack([_errors(model, policy, batch, floors) for batch in batches])


def _floors(model: Conditions, policy: Approximation) -> Floats:
    """An expectation that passes through zero is measured against its usual size as well."""
    space = model.space
    places = Places.every(space.from_unit(policy.points), len(space.types))
    unknowns = np.vstack(np.split(policy.values, len(space.types), axis=1))
    terms = space.evaluate(list(model.expectations.values()), space.inputs(places, unknowns))
    terms = np.ma.masked_invalid(terms)
    has_zero = (terms.min(axis=0) <= 0) & (terms.max(axis=0) >= 0)
    return np.asarray(np.ma.filled(has_zero * np.abs(terms).mean(axis=0), 0.0))


def _errors(model: Conditions, policy: Approximation, places: Places, floors: Floats) -> Floats:
    unknowns = model.approximate(policy, places)
    terms = model.terms(policy, places, unknowns)
    means, magnitudes = terms.sum(axis=(0, 2)), np.abs(terms).sum(axis=(0, 2)) + floors
    values = model.values_given(means, places, unknowns)
    is_defined, values = np.isfinite(values), np.where(np.isfinite(values), values, 0.0)

    local = model.linearized(policy, places, unknowns, values)
    misses = np.abs(local.misses(unknowns, values, slice(None)))
    solved = np.clip(unknowns + local.step(unknowns, values), *local.limits)
    change = np.maximum(np.abs(solved - unknowns) / local.sizes, misses)

    leverage = np.zeros_like(values)
    for nudge in DIFFERENCE * np.eye(len(floors)):
        nudged = model.values_given(means + nudge * magnitudes, places, unknowns)
        leverage += np.abs(nudged - values) / DIFFERENCE
    own = (np.abs(local.slopes) * np.abs(unknowns / local.sizes)[:, None]).sum(axis=2)
    in_expectations = misses / (leverage / local.weights + OWN_SHARE * own)
    errors = np.maximum(change, np.where(leverage > 0, in_expectations, 0.0))
    return np.where(is_defined, errors, np.inf)


def reversed_condition(model: Conditions, policy: Approximation, places: Places) -> int:
    """An unknown that is held at a limit by a condition that falls with it, or else -1."""
    unknowns = model.approximate(policy, places)
    values = model.values(policy, places, unknowns)
    local = model.linearized(policy, places, unknowns, values)
    to_limit = np.abs(unknowns - local.limits[:, None]).min(axis=0) / local.sizes
    is_held = (to_limit < 1e-9) & (np.abs(values) > NEAR * local.weights)
    is_reversed = (is_held & (np.diagonal(local.slopes, axis1=1, axis2=2) < -0.5)).any(axis=0)
    return int(is_reversed.argmax()) if is_reversed.any() else -1


def wall_measures(
    space: Space, places: Places, unknowns: Floats, noise: Floats
) -> dict[str, float]:
    """For each side of the box: the state that is most often there or beyond in the next period,
    in what share of the periods, and how far beyond at most, as a share of its range."""
    following = space.to_unit(space.following(places, unknowns, noise))
    moves = np.array(
        [law != name for law, name in zip(space.motion, space.state_names, strict=True)]
    )
    measures: dict[str, float] = {}
    for side, beyond in zip(SIDES, (-following, following - 1), strict=True):
        shares = ((beyond > -NEAR) & moves).mean(axis=0)
        furthest = np.nan_to_num(beyond).max(axis=0).clip(0)
        state = int((shares + (furthest > NEAR)).argmax())
        measures |= {
            f"{side}_wall_state": state,
            f"{side}_wall_share": shares[state],
            f"{side}_wall_excess": furthest[state],
        }
    return measures
