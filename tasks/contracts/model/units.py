"""The solver's units, taken from the economics and not from the limits that the user typed.

The reference is the menu that the principal would offer with full information, if she gave each
type his reservation utility or, if that is more, what he gets by lying about her cheapest menu.
The unit of payoff is the agent's risk tolerance there: how much more she would spend on him if
his welfare weight rose by one log point. With CRRA utility that is consumption over risk
aversion. The unit of utility is what one unit of payoff buys.

If a model varies with the period, a report here is one of any period, and means are discounted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.model.flows import Ranges, evaluate, truthful, without_lies
from tasks.tapes.machine import Tape

# The leaves' box holds the outcomes that, repeated for life, lose up to this many units of utility
# or payoff. A leaf cannot meet its tolerances on numbers much larger.
REACH = 1e5
LOG_WEIGHTS = 150.0  # how far the search for a welfare weight goes, either way
LOG_STEP = 0.05
NO_TOLERANCE = 1e-12  # as a share of the payoff's range
# At a bliss point he has no risk tolerance. A liar's rent stops short of it by this share.
SHORT_OF_BLISS = 0.04
ROUNDING = 1e-13  # a smaller share of his utility cannot be its unit


@dataclass(frozen=True)
class Units:
    """A number of the solver's is the model's less an origin, divided by a unit."""

    utility_origin: float
    utility: float
    payoff_origin: float
    payoff: float
    control_origins: Floats  # (report, k)
    controls: Floats
    centre: Floats  # (report, k), in the model's units: where a solve starts
    box: Floats  # (report, k, 2), likewise: the limits within which it stays
    reference: Floats  # (report, k), likewise
    weight: float  # the mean welfare weight at that menu

    def of(self, reports: Ints) -> "Units":
        names = ("control_origins", "controls", "centre", "box", "reference")
        return replace(self, **{name: getattr(self, name)[reports] for name in names})


@dataclass(frozen=True)
class Claims:
    """What the agent must be given."""

    allowed: Flags  # (report, true type): who may send it
    lies: Tape  # with each true type's utility, which the search for units needs only once
    reservation: float  # in one period, on average
    would_leave: Callable[[Floats], bool] | None  # given these utilities, if he can
    importance: Floats | None  # (report,): for means, unless all count alike
    effort: float = 0.0  # what his costliest action takes from his utility

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.importance))


def range_units(limits: Floats, ranges: Ranges) -> Units:
    """Each control, and one period's utility and payoff, span 1."""
    return Units(
        utility_origin=float(ranges.utility[0]),
        utility=float(np.ptp(ranges.utility)),
        payoff_origin=0.0,
        payoff=float(np.ptp(ranges.payoff)),
        control_origins=limits[..., 0],
        controls=np.ptp(limits, axis=2),
        centre=limits.mean(axis=2),
        box=limits,
        reference=limits.mean(axis=2),
        weight=float(np.ptp(ranges.payoff) / np.ptp(ranges.utility)),
    )


def natural_units(
    tape: Tape, limits: Floats, ranges: Ranges, claims: Claims, periods: float
) -> Units:
    """`periods` is their discounted number."""
    weights = _reference_weights(tape, limits, ranges, claims)

    def spending(log_step: float) -> float:
        menu = first_best(tape, limits, weights * np.exp(log_step))
        return -claims.mean(truthful(tape, menu)[1][:, 0])

    # The steps leave out the weight itself, at which an outcome with linear utility jumps.
    rises = [spending(2 * step) - spending(step) for step in (LOG_STEP, -LOG_STEP)]
    tolerance, widest = (rises[0] - rises[1]) / (2 * LOG_STEP), float(np.ptp(ranges.payoff))
    if not tolerance > NO_TOLERANCE * widest:
        return range_units(limits, ranges)
    tolerance, weight = min(tolerance, widest), claims.mean(weights)

    menu, reach = first_best(tape, limits, weights), REACH * tolerance / periods
    utility, payoff = (flow[:, 0] for flow in truthful(tape, menu))

    def is_near(gains: Floats, profits: Floats) -> Flags:
        return np.asarray(weight * (gains - utility) + profits - payoff >= -0.5 * tolerance)

    def is_in_reach(gains: Floats, profits: Floats) -> Flags:
        is_bearable = weight * (gains - utility) >= -reach
        return np.asarray(is_bearable & (profits - payoff >= -reach))

    box = _within(tape, limits, menu, is_in_reach)
    near = _within(tape, box, menu, is_near)
    is_lost = tolerance / weight < ROUNDING * abs(claims.mean(utility))
    if is_lost or not np.ptp(near, axis=2).all():  # his claims have put him at a bliss point
        return range_units(limits, ranges)
    return Units(
        utility_origin=claims.mean(utility),
        utility=min(tolerance / weight, float(np.ptp(ranges.utility))),
        payoff_origin=claims.mean(payoff),
        payoff=tolerance,
        control_origins=np.zeros_like(menu),  # a shift would cost the digits of a small control
        controls=np.ptp(near, axis=2) / 2,
        centre=0.6 * menu + 0.4 * near.mean(axis=2),
        box=box,
        reference=menu,
        weight=weight,
    )


def money_at_stake(tape: Tape, outcome_tape: Tape, units: Units, claims: Claims) -> float:
    """In one period of the reference menu: what its outcomes are worth, at the principal's prices.

    That is consumption in an endowment economy, and consumption plus output in a production one.
    """
    k = units.reference.shape[1]
    outcomes, payoff = evaluate(outcome_tape, units.reference), truthful(tape, units.reference)[1]
    with np.errstate(all="ignore"):
        prices = payoff[:, 1 : 1 + k] / outcomes[:, range(k), range(1, 1 + k)]
        worth = np.nan_to_num(np.abs(prices * outcomes[:, :, 0]), posinf=0).sum(axis=1)
    return claims.mean(worth)


def _reference_weights(tape: Tape, limits: Floats, ranges: Ranges, claims: Claims) -> Floats:
    """(report,): the welfare weights at which the first best is the reference menu."""
    (count, d), ends = claims.allowed.shape, extreme_log_weights(len(limits), ranges)

    def utility(log_weights: Floats) -> Floats:
        return truthful(tape, first_best(tape, limits, np.exp(log_weights)))[0][:, 0]

    poorest, richest = (first_best(tape, limits, np.exp(end)) for end in ends)
    cheapest, at_best = evaluate(claims.lies, poorest)[:, :d, 0], truthful(tape, richest)[0]
    most, is_sated = at_best[:, 0], _is_sated(at_best, richest - poorest)

    def weights_for(is_short: Callable[[Floats], Flags]) -> Floats:
        low, high = ends
        for _ in range(16):
            half = (low + high) / 2
            reached = utility(half)
            short = is_short(reached) & (reached < most).any()
            low, high = np.where(short, half, low), np.where(short, high, half)
        return np.asarray(np.exp(high))

    cheapest = np.where(claims.allowed & np.isfinite(cheapest), cheapest, -np.inf)
    rents = cheapest.reshape(-1, d, d).max(axis=1).ravel()
    rents += np.minimum(claims.effort, (most - rents).clip(0) / 4)
    gains = most - truthful(tape, poorest)[0][:, 0]
    rents = np.where(is_sated, np.minimum(rents, most - SHORT_OF_BLISS * gains), rents)
    weights = weights_for(lambda reached: (reached <= rents) & (reached < most))
    if np.isfinite(claims.reservation):
        common = weights_for(
            lambda reached: np.full(count, claims.mean(reached) < claims.reservation)
        )
        weights = np.maximum(weights, common)
    if would_leave := claims.would_leave:
        weights = np.maximum(weights, weights_for(lambda u: np.full(count, would_leave(u))))
    return weights


def _is_sated(utility: Floats, distances: Floats) -> Flags:
    """(report,): whether that utility, with its derivatives, is at a peak in every control."""
    k = distances.shape[1]
    slopes, bends = utility[:, 1 : 1 + k], utility[:, 1 + k :: k + 1]
    with np.errstate(invalid="ignore"):
        return np.asarray((np.abs(slopes) <= 1e-3 * np.abs(bends * distances)).all(axis=1))


def extreme_log_weights(reports: int, ranges: Ranges) -> tuple[Floats, Floats]:
    middle = np.log(np.ptp(ranges.payoff) / np.ptp(ranges.utility))
    return np.full(reports, middle - LOG_WEIGHTS), np.full(reports, middle + LOG_WEIGHTS)


def first_best(tape: Tape, limits: Floats, weights: Floats) -> Floats:
    """(report, k): the controls that maximize payoff + weight * utility, one at a time."""
    menu, k = limits.mean(axis=2), limits.shape[1]
    slopes = [without_lies(tape, slice(1 + control, 2 + control)) for control in range(k)]

    def rises(trial: Floats, control: int) -> Flags:
        utility, payoff = truthful(slopes[control], trial)
        return np.asarray(payoff[:, 0] + weights * utility[:, 0] > 0)

    crossed = np.array(truthful(tape, menu))[..., 1 + k :][..., ~np.eye(k, dtype=bool).ravel()]
    for _ in range(4 if crossed.any() else 1):
        for control in range(k):
            menu[:, control] = _last_true(rises, menu, control, *limits[:, control].T)
    return menu


def _within(
    tape: Tape, limits: Floats, menu: Floats, holds: Callable[[Floats, Floats], Flags]
) -> Floats:
    """(report, k, 2): how far each control can go while `holds` of utility and payoff."""

    def test(trial: Floats, _: int) -> Flags:
        utility, payoff = truthful(tape, trial)
        return holds(utility[:, 0], payoff[:, 0])

    box = limits.copy()
    for control, end in np.ndindex(limits.shape[1:]):
        box[:, control, end] = _last_true(
            test, menu, control, menu[:, control], limits[:, control, end]
        )
    return box


def _last_true(
    holds: Callable[[Floats, int], Flags], menu: Floats, control: int, start: Floats, end: Floats
) -> Floats:
    """Going from `start` to `end` in one control, the last place where `holds` does.

    It bisects the floating-point numbers between them, so any range takes as many steps.
    """
    trial = menu.copy()
    trial[:, control] = end
    near, far = _ordered(np.where(holds(trial, control), end, start)), _ordered(end)
    for _ in range(44):
        half = (near >> 1) + (far >> 1) + (near & far & 1)
        trial[:, control] = _ordered(half).view(float)
        is_true = holds(trial, control)
        near, far = np.where(is_true, half, near), np.where(is_true, far, half)
    return _ordered(near).view(float)


def _ordered(numbers: np.ndarray) -> np.ndarray:
    """Floats as integers in the same order. Applied to those, it gives the floats' bits again."""
    bits = np.ascontiguousarray(numbers).view(np.int64)
    return np.asarray(bits ^ ((bits >> 63) & np.iinfo(np.int64).max))
