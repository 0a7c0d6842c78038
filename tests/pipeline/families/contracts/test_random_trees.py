"""Random short contracts, against their whole event trees."""

import numpy as np
import pytest

import dyninc
from tasks.contracts.bounds.first_points import best_payoffs, first_points
from tasks.contracts.iteration.state import leaf_solver
from tests.references.economies import follow, outcome_error, random_economy

QUICK = [3, 16, 27, 14]  # small trees: skills, tastes, and income with CARA and with a square root
SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(28) if seed not in QUICK]
TREE_ERROR = 1e-6  # the most by which the tree's outcomes are off
TOLERANCE = 1e-6  # as a share of lifetime consumption, or of the utility at stake in a menu


@pytest.mark.parametrize("seed", [*QUICK, *SLOW])
def test_a_random_economy_matches_its_event_tree(client, seed):
    economy = random_economy(seed)
    solution = dyninc.solve(economy.model(), client=client, progress=False)
    assert solution.converged and not solution.summary["warnings"]
    assert not solution.history.failed_solves.any()

    previous, slack = range(len(economy.types)), TOLERANCE * economy.unit * len(economy.chains)
    truth = [economy.solve(kind) for kind in previous]
    best = np.array([contract.payoff for contract in truth])
    lower, upper = solution.payoff.lower.values, solution.payoff.upper.values
    assert (lower - slack <= best).all() and (best <= upper + slack).all()

    # A large model's first lower bound, which takes no leaf.
    job = solution._values.job
    first = job.model.payoffs(best_payoffs(job.model, first_points(leaf_solver(job))[1]))
    assert np.isfinite(first).all() and (first - slack <= best).all()

    certified = [follow(economy, solution, kind, certified=True) for kind in previous]
    for kind, contract in enumerate(certified):
        assert contract.broken_promise <= TOLERANCE and contract.gain_from_lie <= TOLERANCE
        assert lower[kind] - slack <= contract.payoff <= best[kind] + slack

    default = [follow(economy, solution, kind, certified=None) for kind in previous]
    error = outcome_error(default, truth)
    assert error <= outcome_error(certified, truth) + TREE_ERROR
    assert error <= 2 * solution.summary["accuracy"]["outcome_error"] + TREE_ERROR
