"""Which reports need a block of their own. Leaving out the others changes no value."""

import numpy as np

from tasks.arrays import Flags, Ints
from tasks.contracts.form.nodes import SAME_ROW
from tasks.contracts.model.scaled import Scaled

# Up to here every type has a block, so that results have a promise for each.
FEW_TYPES = 12


def tied_types(model: Scaled) -> Ints:
    """(period, d): the first type that nothing tells apart from each, now or later.

    Such types can pose as each other, so they get the same utility, as in retirement. In a convex
    model they may as well get the same contract.
    """
    d, horizon = len(model.terms.types), model.terms.horizon
    tied = np.tile(np.arange(d), (horizon or 1, 1))
    odds = np.zeros((d, 1))  # of each group of the next period, by this period's type
    for period in reversed(range(horizon or 0) if model.convex else ()):
        stage = min(period, len(model.transitions) - 1)
        formulas = model.utility_ids[stage]
        traits = [formulas, formulas.T, model.payoff_ids[stage], model.limit_ids[stage]]
        table = np.column_stack([*traits, model.floors[period]])
        groups = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        if groups.max() == d - 1:
            odds = model.transitions[stage]
            continue
        is_tied = (groups[:, None] == groups) & (np.abs(odds[:, None] - odds).max(2) <= SAME_ROW)
        tied[period] = is_tied.argmax(axis=1)
        odds = model.transitions[stage] @ np.eye(d)[tied[period]]
    return tied


def with_pooling(model: Scaled, tied: Ints) -> Ints:
    """Also ties all types in the last periods, if they no longer matter, but not all lies are open.

    A contract may then treat them differently. But that costs more, and is of use only as a threat.
    So they can be pooled if whoever could have lied must be promised at least the truthful promise.
    """
    tied, last = tied.copy(), len(model.transitions) - 1
    for period in reversed(range(1, model.terms.horizon or 0) if model.convex else ()):
        stage, allowed = min(period, last), model.allowed[min(period, last)]
        traits = model.taste_ids, model.payoff_ids, model.limit_ids
        is_idle = all(
            (own == own[0]).all() for own in (*(t[stage] for t in traits), model.floors[period])
        )
        # What must move between neighbours, to turn the truthful type's chances into a liar's.
        reports, liars = np.nonzero(model.allowed[min(period - 1, last)])
        moves = (model.transitions[stage, reports] - model.transitions[stage, liars]).cumsum(axis=1)
        can_rise, can_fall = np.diagonal(allowed, 1), np.diagonal(allowed, -1)
        is_open = np.where(moves[:, :-1] > 0, can_rise, can_fall) | (
            np.abs(moves[:, :-1]) <= SAME_ROW
        )
        if (
            not (is_idle and model.taste_ids[stage, 0] >= 0 and is_open.all())
            and tied[period].any()
        ):
            break
        tied[period] = 0
    return tied


def stand_ins_for(model: Scaled, period: int, tied: Ints, occurs: Flags) -> Ints:
    """Without the types that cannot occur, if each could be given the nearest type's contract."""
    kept = np.unique(tied[occurs])
    if len(np.unique(tied)) <= FEW_TYPES or not np.array_equal(tied, np.arange(len(tied))):
        return tied
    stage, is_dropped = min(period, len(model.transitions) - 1), ~occurs
    copied = kept[np.abs(tied[:, None] - kept).argmin(axis=1)]
    allowed = model.allowed[stage]
    reports, liars = np.nonzero(allowed)
    # A liar must find only his own contract, or one that he could have asked for anyway.
    is_harmless = copied[reports] == copied[liars]
    is_harmless |= occurs[liars] & allowed[copied[reports], liars]
    is_harmless &= occurs[reports] & occurs[liars] | (model.taste_ids[stage, liars] >= 0)
    can_copy = model.limit_ids[stage] == model.limit_ids[stage, copied]
    if is_harmless.all() and (can_copy & np.isinf(model.floors[period]))[is_dropped].all():
        return np.where(occurs, tied, -1)
    return tied
