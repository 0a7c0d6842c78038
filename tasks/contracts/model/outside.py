"""What the agent can leave for. Arrays are (period, type), with one row if nothing varies.

With public states, a type here is a pair of one of those and a type.
"""

import numpy as np

from model_specs.contracts.statement import Contract
from model_specs.errors import Infeasible, InputError
from tasks.arrays import Floats
from tasks.contracts.model.dynamics import Dynamics
from tasks.contracts.model.flows import Ranges, truthful
from tasks.contracts.model.units import extreme_log_weights, first_best
from tasks.tapes.machine import Tape

ROUNDING = 1e-12


def annuity(discount: float, periods: int | None) -> float:
    """What 1 in each of so many periods is worth."""
    return (1 - (0.0 if periods is None else discount**periods)) / (1 - discount)


def lifetimes(flows: Floats, chains: Floats, discount: float, horizon: int | None) -> Floats:
    """What these flows are worth to each type, once he has seen it, in each period."""
    if horizon is None:
        return np.linalg.solve(np.eye(len(chains[0])) - discount * chains[0], flows[0])[None]
    worth = np.array(np.broadcast_to(flows, (horizon, flows.shape[1])))
    for period in reversed(range(horizon - 1)):
        worth[period] += discount * chains[min(period + 1, len(chains) - 1)] @ worth[period + 1]
    return worth


def flows_of(worth: Floats, chains: Floats, discount: float, horizon: int | None) -> Floats:
    """The reverse. Minus infinity where the answer is not finite."""
    later = worth if horizon is None else np.vstack([worth[1:], np.zeros(worth.shape[1])])
    following = chains[np.minimum(np.arange(len(worth)) + 1, len(chains) - 1)]
    with np.errstate(invalid="ignore"):
        expected = np.where(following > 0, following * later[:, None], 0).sum(axis=2)
        flows = worth - discount * expected
    return np.where(np.isfinite(flows), flows, -np.inf)


def autarky_flows(tape: Tape, limits: Floats, ranges: Ranges) -> Floats:
    """(report,): the most utility at which the principal breaks even. NaN if she cannot.

    Truthful utility and the payoff must be concave.
    """

    def flows(log_weights: Floats) -> Floats:
        return np.array(truthful(tape, first_best(tape, limits, np.exp(log_weights))))[:, :, 0]

    low, high = extreme_log_weights(len(limits), ranges)
    for _ in range(48):
        half = (low + high) / 2
        gains = flows(half)[1] >= 0
        low, high = np.where(gains, half, low), np.where(gains, high, half)
    # With linear utility the menu jumps at that weight, and a mixture breaks even.
    (less, profit), (more, loss) = flows(low), flows(high)
    share = np.divide(profit, profit - loss, out=np.ones_like(loss), where=profit > loss)
    cannot = profit < -ROUNDING * np.ptp(ranges.payoff)
    return np.where(cannot, np.nan, less + share.clip(0, 1) * (more - less))


def outside_utilities(contract: Contract, tape: Tape, ranges: Ranges, dynamics: Dynamics) -> Floats:
    """(period, public, type), in the user's units. Minus infinity if he cannot leave."""
    terms, limits, given = contract.terms, contract.control_bounds, contract.terms.outside_option
    shape = dynamics.periods, contract.events.counts[0], len(terms.types)
    if given is None:
        return np.full(shape, -np.inf)

    def best_lifetimes(flows: Floats) -> Floats:
        plan = dynamics.best_plan(flows, terms.beta)
        own = dynamics.flows(flows, plan), dynamics.joint(plan)
        return lifetimes(*own, terms.beta, terms.horizon).reshape(shape)

    if isinstance(given, str):
        flows = autarky_flows(tape, limits, ranges)
        if np.isnan(flows).any() or not contract.convex:
            cause = "it is not convex" if not contract.convex else "not every type can break even"
            raise InputError(
                f"model.outside_option: this model has no autarky, as {cause}. Give a lifetime "
                "utility for each type."
            )
        return best_lifetimes(flows)
    asked = np.broadcast_to(given, shape)
    if contract.convex:  # utility is then affine, so the dearest menu has the most
        dearest = first_best(tape, limits, np.exp(extreme_log_weights(len(limits), ranges)[1]))
        _refuse_above(contract, asked, best_lifetimes(truthful(tape, dearest)[0][:, 0]))
    return asked


def _refuse_above(contract: Contract, asked: Floats, most: Floats) -> None:
    excess = asked - most - ROUNDING * np.abs(most)
    if excess.max() <= 0:
        return
    where = period, public, kind = np.unravel_index(excess.argmax(), excess.shape)
    when, advice = "", "Lower it, or widen the limits of the outcomes."
    if contract.terms.horizon is not None:
        when = f" in period {period}"
        advice += " It is the utility of all periods that are left, so it may depend on `period`."
    if contract.events.public:
        when += f" in the public state {contract.events.public[public]!r}"
    raise Infeasible(
        f"model.outside_option: no contract can match it. Type {contract.terms.types[kind]!r} can "
        f"leave for {asked[where]:.6g}{when}, and even the best outcomes would give him "
        f"only {most[where]:.6g}. {advice}"
    )
