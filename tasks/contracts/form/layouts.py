"""Which reports need a block of their own. Leaving out the others changes no value."""

import numpy as np

from tasks.arrays import Flags, Ints
from tasks.contracts.form.nodes import SAME_ROW
from tasks.contracts.model.scaled import Scaled, has_options

# Up to here every type has a block, so that results have a promise for each.
FEW_TYPES = 12


def tied_types(model: Scaled) -> Ints:
    """(period, d): the first type that nothing tells apart from each, now or later.

    Such types can pose as each other, so they get the same utility, as in retirement. In a convex
    model, or one with lotteries, they may as well get the same contract.
    """
    d, horizon, dynamics = len(model.terms.types), model.terms.horizon, model.dynamics
    tied = np.tile(np.arange(d), (horizon or 1, 1))
    odds = np.zeros((d, 1))  # of each group of the next period, by this period's type
    for period in reversed(range(horizon or 0) if model.convex or model.lotteries else ()):
        own = dynamics.of_period(period)
        formulas = model.utility_ids[own]
        traits = [
            *formulas,
            *formulas.swapaxes(1, 2),
            *model.payoff_ids[own],
            *model.limit_ids[own],
        ]
        traits += [
            model.floors[period].T,
            dynamics.signal_chances(period).swapaxes(0, 2).reshape(d, -1),
        ]
        if dynamics.events.public_chances.shape[2] > 1:
            traits.append(dynamics.public_chances(period).swapaxes(0, 1).reshape(d, -1))
        firsts: dict[bytes, int] = {}
        table = enumerate(np.column_stack(traits))
        groups = np.array([firsts.setdefault(row.tobytes(), kind) for kind, row in table])
        if len(firsts) < d:
            is_alike = np.abs(odds[:, None] - odds).max(axis=2) <= SAME_ROW
            tied[period] = ((groups[:, None] == groups) & is_alike).argmax(axis=1)
        odds = np.hstack(dynamics.chains(period) @ np.eye(d)[tied[period]])
    return tied


def with_pooling(model: Scaled, tied: Ints) -> Ints:
    """Also ties all types in the last periods, if they no longer matter, but not all lies are open.

    A contract may then treat them differently. But that costs more, and is of use only as a threat.
    So they can be pooled if whoever could have lied must be promised at least the truthful promise.
    """
    tied, dynamics = tied.copy(), model.dynamics
    is_smooth = model.convex and not model.lotteries
    for period in reversed(range(1, model.terms.horizon or 0) if is_smooth else ()):
        own = dynamics.of_period(period)
        traits = model.taste_ids[own], model.payoff_ids[own], model.limit_ids[own]
        is_idle = all((each == each[:, :1]).all() for each in (*traits, model.floors[period]))
        # What must move between neighbours, to turn the truthful type's chances into a liar's.
        reports, liars = np.nonzero(model.allowed[dynamics.of_period(period - 1)].any(axis=0))
        chains, allowed = dynamics.chains(period), model.allowed[own].all(axis=0)
        moves = (chains[:, reports] - chains[:, liars]).cumsum(axis=2)[..., :-1]
        can_rise, can_fall = np.diagonal(allowed, 1), np.diagonal(allowed, -1)
        is_open = np.where(moves > 0, can_rise, can_fall) | (np.abs(moves) <= SAME_ROW)
        if not (is_idle and (traits[0] >= 0).all() and is_open.all()) and tied[period].any():
            break
        tied[period] = 0
    return tied


def stand_ins_for(model: Scaled, period: int, public: int, tied: Ints, occurs: Flags) -> Ints:
    """Without the types that cannot occur, if each could be given the nearest type's contract."""
    kept, events = np.unique(tied[occurs]), model.dynamics.events
    if len(np.unique(tied)) <= FEW_TYPES or not np.array_equal(tied, np.arange(len(tied))):
        return tied
    if has_options(model.terms, events):  # a copy may not be obeyed, or may let somebody leave
        return tied
    own, is_dropped = model.dynamics.statements[period, public, 0, 0], ~occurs
    copied = kept[np.abs(tied[:, None] - kept).argmin(axis=1)]
    allowed = model.allowed[own]
    reports, liars = np.nonzero(allowed)
    # A liar must find only his own contract, or one that he could have asked for anyway.
    is_harmless = copied[reports] == copied[liars]
    is_harmless |= occurs[liars] & allowed[copied[reports], liars]
    is_harmless &= occurs[reports] & occurs[liars] | (model.taste_ids[own, liars] >= 0)
    can_copy = model.limit_ids[own] == model.limit_ids[own, copied]
    if is_harmless.all() and (can_copy & np.isinf(model.floors[period, public]))[is_dropped].all():
        return np.where(occurs, tied, -1)
    return tied
