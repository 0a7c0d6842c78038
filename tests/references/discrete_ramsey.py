"""An independent solver: the Ramsey model on a grid, by QuantEcon's policy iteration."""

import numpy as np
import scipy.sparse
from quantecon.markov import DiscreteDP


def discrete_policy(model, size):
    """The grid, from half to twice the steady state, and savings (shock, grid)."""
    capital, levels = (
        model.steady_state(1) * np.linspace(0.5, 2, size),
        np.array(model.productivity),
    )
    resources = (levels[:, None] * capital**model.alpha + (1 - model.delta) * capital).ravel()
    state, choice = np.nonzero(resources[:, None] > capital)
    consumption = resources[state] - capital[choice]
    reward = (
        np.log(consumption)
        if model.gamma == 1
        else consumption ** (1 - model.gamma) / (1 - model.gamma)
    )
    chances, shocks = np.array(model.transition)[state // size], len(levels)
    columns = choice[:, None] + size * np.arange(shocks)
    moves = scipy.sparse.csr_matrix(
        (chances.ravel(), columns.ravel(), shocks * np.arange(len(state) + 1))
    )
    result = DiscreteDP(reward, moves, model.beta, state, choice).solve("policy_iteration")
    return capital, capital[result.sigma].reshape(shocks, size)
