"""From a model in the solver's units to a program for each period."""

from __future__ import annotations

import numpy as np

from model_specs.contracts.statement import Contract
from tasks.contracts.leaf.problem import Program
from tasks.contracts.model.coordinates import coordinates, flat_spans
from tasks.contracts.model.economy import Age, Economy, annuity
from tasks.contracts.model.flows import part
from tasks.contracts.model.scaled import scaled_model


def build_economy(
    contract: Contract, *, promise_coordinates: bool = False, natural: bool = True
) -> Economy:
    """With `promise_coordinates` the state is the promise vector itself, as in the paper.

    Without `natural` units, each range spans 1 and each type has a value function of its own.
    """
    model, terms = scaled_model(contract, natural=natural), contract.terms
    d, last = len(terms.types), len(model.chains) - 1
    transitions, loadings, basis = coordinates(model.chains, promise_coordinates)
    is_alike = np.abs(transitions[:, :, None] - transitions[:, None]).max(axis=(0, 3)) <= 1e-14
    flats, lifetime = flat_spans(contract, transitions, basis), annuity(terms.beta, terms.horizon)

    def age(period: int) -> Age:
        stage = min(period, last)
        rows, allowed = slice(stage * d, (stage + 1) * d), model.allowed[stage]
        # The truthful type comes first, then his neighbours, then the other liars.
        rank = np.select([np.eye(d, dtype=bool), model.is_near[stage], allowed], [0, 1, 2], 3)
        senders = np.where(np.sort(rank) < 3, np.argsort(rank, kind="stable"), 0)
        program = Program(
            tape=part(model.tape, rows),
            controls=model.limits.shape[1],
            limits=model.limits[rows],
            full_limits=model.full_limits[rows],
            centre=model.centre[rows],
            beta=terms.beta,
            discount=terms.discount,
            transition=transitions[stage],
            loadings=loadings[stage],
            next_loadings=loadings[min(stage + 1, last)],
            basis=basis,
            senders=senders,
            sender_count=allowed.sum(axis=1),
            neighbour_count=1 + model.is_near[stage].sum(axis=1),
            utility_range=model.utility_range,
            value_range=model.value_range,
            utility_box=model.utility_box,
            value_box=model.value_box,
            optimality=3e-8 if model.is_centred else 3e-9,  # a range is many natural units
            typical_state=float(model.typical[period, 0]),
            typical_value=float(model.typical[period, 1]),
            typical_distance=(0.3 if model.is_centred else 0.1) * lifetime,
            leaders=is_alike.argmax(axis=1) if natural else np.arange(d),
            starts=np.vstack([np.eye(d), *model.pools.values()]),
            reservation=model.reservation,
            floors=model.floors[period],
            grid=model.grid,
            grid_flows=model.grid_flows[rows],
        )
        outcome_tape, units = part(model.outcome_tape, rows), model.units.of(rows)
        return Age(program, model.pooling[stage], outcome_tape, units, flats[stage])

    varies = last or terms.outside_option is not None
    first, *later = map(age, range(len(model.floors) if varies else 1))
    return Economy(
        **first._asdict(),
        types=terms.types,
        beta=terms.beta,
        discount=terms.discount,
        horizon=terms.horizon,
        pools=tuple(model.pools),
        outcome_names=model.outcome_names,
        stake=model.stake,
        best_flow=model.best_flow,
        payoff_range=model.payoff_range,
        later=tuple(later),
    ).after(0)
