"""The reference menus of a whole model, and what follows from them. See `units`."""

from dataclasses import replace

import numpy as np

from model_specs.contracts.statement import Contract
from tasks.arrays import Floats
from tasks.contracts.model.dynamics import Dynamics
from tasks.contracts.model.flows import Ranges, truthful
from tasks.contracts.model.outside import annuity, lifetimes
from tasks.contracts.model.units import Claims, Units, money_at_stake, natural_units
from tasks.tapes.machine import Tape


def reference_of(
    contract: Contract,
    dynamics: Dynamics,
    tapes: tuple[Tape, Tape, Tape],
    ranges: Ranges,
    outside: Floats,
    reservation: float,
) -> tuple[Units, float, Floats]:
    """The units, the money at stake in a period, and what `Scaled` calls `typical`.

    The tapes are those of all flows, of the truthful ones, and of the outcomes.
    """
    terms, limits, (whole, raw, outcome_tape) = contract.terms, contract.control_bounds, tapes
    d, actions, lifetime = (
        dynamics.types,
        contract.events.counts[2],
        annuity(terms.beta, terms.horizon),
    )
    by_action = (
        truthful(raw, limits.mean(axis=2))[0][:, 0].reshape(-1, actions, d).mean(axis=(0, 2))
    )
    easiest = int(by_action.argmax())
    plan = dynamics.even_plan(easiest)
    chains, floors = dynamics.joint(plan), outside.reshape(len(outside), -1)

    def would_leave(flows: Floats) -> bool:
        """In some period, on average over the types that can."""
        worth = lifetimes(dynamics.flows(flows, plan), chains, terms.beta, terms.horizon)
        return bool((np.where(np.isfinite(floors), worth - floors, 0).sum(axis=1) < 0).any())

    years = terms.beta ** np.arange(dynamics.periods)[:, None, None, None]
    shares = (years * plan)[..., None] * dynamics.odds()
    claims = Claims(
        contract.formula_ids[:, :d] >= 0,
        whole,
        max(reservation, _least_promise(contract)) / lifetime,
        would_leave if np.isfinite(outside).any() else None,
        np.bincount(dynamics.rows().ravel(), shares.ravel(), len(limits)).astype(float),
        float(np.ptp(by_action)),
    )
    units = natural_units(raw, limits, ranges, claims, lifetime)
    utility, payoff = (flow[:, 0] for flow in truthful(raw, units.reference))
    least = units.payoff  # a net transfer can be zero, so the stake is at least his risk tolerance
    if not contract.events.is_plain:  # some public states may have no money in them, and last
        best = dynamics.best_plan(payoff + units.weight * utility, terms.discount)
        visits = dynamics.visits(best, terms.discount, len(limits))
        is_free = np.concatenate([np.ptp(own.outcome_bounds, 2) for own in contract.statements]) > 0
        least *= float(visits @ is_free.any(axis=1)) or 1
        claims = replace(claims, importance=visits)
    stake = max(money_at_stake(raw, outcome_tape, units, claims), least)

    typical = np.zeros((dynamics.periods, 2))
    if len(contract.events.statements) > 1:
        scaled = (utility - units.utility_origin) / units.utility
        flows = scaled, (payoff - units.payoff_origin) / units.payoff
        for column, discount in enumerate((terms.beta, terms.discount)):
            worth = lifetimes(dynamics.flows(flows[column], plan), chains, discount, terms.horizon)
            typical[:-1, column] = worth[1:].mean(axis=1)
    if actions > 1 and units.box is not limits:  # all actions have the same controls
        rows = np.arange(len(limits)).reshape(-1, actions, d)
        units = units.of(np.repeat(rows[:, easiest], actions, axis=0).ravel())
    return units, stake, typical


def _least_promise(contract: Contract) -> float:
    given = contract.terms.least_promise
    return -np.inf if given is None or contract.terms.horizon else float(given.mean())
