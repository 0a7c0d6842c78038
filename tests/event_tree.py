"""An independent solver: the whole event tree of a hidden-endowment model, as one cone program."""

import cvxpy as cp
import numpy as np


def best_payoff(model, previous, periods, *, pool_afterwards):
    """With u = sqrt. After the last period comes nothing, or a constant transfer for ever."""
    chain, held, beta = np.array(model.transition), np.array(model.endowments), model.beta
    d, (low, high) = len(held), model.consumption
    constraints, payoff, reach = [], 0, chain[[previous]]  # (history, next type)
    promised = None  # (history, type): what each previous type expects from here on
    for period in range(periods + 1):
        if period == periods:
            if not pool_afterwards:
                constraints.append(promised == 0)
                break
            poorest = np.linspace(low, high - np.ptp(held), 200)
            levels = np.sqrt(poorest[:, None] + held - held.min())
            worth = levels @ (chain @ np.linalg.inv(np.eye(d) - beta * chain)).T
            mixture = cp.Variable((len(reach), len(poorest)), nonneg=True)
            constraints += [cp.sum(mixture, axis=1) == 1, promised == mixture @ worth]
            payoff += (
                beta**period * reach.sum(axis=1) @ mixture @ (held.min() - poorest) / (1 - beta)
            )
            break
        x = cp.Variable(reach.shape)
        later = [cp.Variable(reach.shape) for _ in range(d)]  # by report
        truthful = cp.vstack([x[:, r] + beta * later[r][:, r] for r in range(d)]).T
        constraints += [x >= np.sqrt(low), x <= np.sqrt(high)]
        if promised is not None:
            constraints.append(promised == truthful @ chain.T)
        for true, report in zip(*np.nonzero(np.subtract.outer(held, held) > 0), strict=True):
            hidden = np.full(len(reach), np.sqrt(held[true] - held[report]))
            lie = cp.norm(cp.vstack([x[:, report], hidden]), axis=0) + beta * later[report][:, true]
            constraints.append(truthful[:, true] >= lie)
        payoff += beta**period * ((reach @ held).sum() - cp.sum(cp.multiply(reach, cp.square(x))))
        promised = cp.vstack(later)
        reach = np.vstack([reach[:, [r]] * chain[r] for r in range(d)])
    return cp.Problem(cp.Maximize(payoff), constraints).solve(solver=cp.CLARABEL)
