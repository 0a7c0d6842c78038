"""Random short contracts that mix all features, against their event trees as linear programs."""

import numpy as np
import pytest

import dyninc
from tests.references.lottery_economies import random_model
from tests.references.lottery_paths import follow
from tests.references.lottery_tree import best_payoffs

QUICK = [1, 5, 9]
WITHOUT_CONTRACT = [2, 26, 54]  # in the last, formulas cancel at prices of any size
SATED = [65, 563]  # his claims ask for more than his bliss point gives after the worse choice
NARROW = [83, 104]  # no first contract fits between the two sides' floors
SEEDS = [
    pytest.param(seed, marks=[] if seed in QUICK else pytest.mark.slow)
    for seed in [*range(24), *SATED, *NARROW]
    if seed not in WITHOUT_CONTRACT
]
TOLERANCE = 1e-6  # in the solver's units


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_matches_its_event_tree(client, seed):
    model = random_model(seed)
    solution = dyninc.solve(dyninc.contract_model(**model), client=client, progress=False)
    assert solution.converged and not solution.summary["warnings"]

    truth, economy = best_payoffs(model), solution._economy
    money, utility = TOLERANCE * economy.payoff_unit, TOLERANCE * economy.utility_unit
    lower, upper = (
        solution.payoff[side].values.reshape(truth.payoff.shape) for side in ("lower", "upper")
    )
    assert (lower - money <= truth.payoff + truth.error).all()
    assert (truth.payoff <= upper + money).all()
    assert np.array_equal(np.isfinite(lower), np.isfinite(truth.payoff))

    start = tuple(np.argwhere(np.isfinite(lower))[-1].tolist())
    real = follow(model, solution, *start)
    assert lower[start] - money <= real.payoff <= upper[start] + money
    assert real.at_best <= real.obeying + utility
    assert real.obeying >= model.get("reservation_utility", -np.inf) - utility
    assert real.his_shortfall <= utility and real.her_shortfall <= money

    best = best_payoffs(model, observed=True)
    first_best = solution.cost_of_private_information().first_best
    low, high = (first_best.sel(bound=b).values.reshape(lower.shape) for b in ("lower", "upper"))
    assert (low - money <= best.payoff + best.error).all() and (best.payoff <= high + money).all()
    assert high[start] - low[start] <= 1e-2 * economy.payoff_unit


@pytest.mark.slow
@pytest.mark.parametrize("seed", WITHOUT_CONTRACT)
def test_a_random_model_without_any_contract_says_so(client, seed):
    model = random_model(seed)
    assert np.isneginf(best_payoffs(model).payoff).all()
    solution = dyninc.solve(dyninc.contract_model(**model), client=client, progress=False)
    assert not solution.converged and solution.summary["reason"].startswith("no contract")
    assert "e+0" not in solution.summary["reason"] and "accuracy" not in solution.summary
