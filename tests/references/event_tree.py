"""An independent solver: the whole event tree of a hidden-endowment model, as one cone program."""

import cvxpy as cp
import numpy as np


def best_payoff(model, previous, periods, *, pool_afterwards):
    """With u = sqrt. After the last period comes nothing, or a constant transfer for ever."""
    chain, held, beta = np.array(model.transition), np.array(model.endowments), model.beta
    d, (low, high) = len(held), model.consumption
    law = np.eye(d)[previous] if np.isscalar(previous) else previous
    constraints, payoff, reach = [], 0, (law @ chain)[None]  # (history, next type)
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
        for true, report in zip(*np.nonzero(np.subtract.outer(held, held) >= 0), strict=True):
            if true == report:
                continue
            hidden = np.full(len(reach), np.sqrt(held[true] - held[report]))
            now = cp.norm(cp.vstack([x[:, report], hidden]), axis=0) if hidden[0] else x[:, report]
            lie = now + beta * later[report][:, true]
            constraints.append(truthful[:, true] >= lie)
        payoff += beta**period * ((reach @ held).sum() - cp.sum(cp.multiply(reach, cp.square(x))))
        promised = cp.vstack(later)
        reach = np.vstack([reach[:, [r]] * chain[r] for r in range(d)])
    return cp.Problem(cp.Maximize(payoff), constraints).solve(solver=cp.CLARABEL)


def best_linear_payoff(chain, previous, periods, beta, slopes, payoff, limits, **options):
    """For utility slopes[true] @ x, with all lies allowed and nothing after the last period.

    `payoff` gives a concave expression from the columns of x.
    """
    d, discount, constraints, total = len(chain), options.get("principal_discount", beta), [], 0
    reach, promised = chain[[previous]], cp.Variable((1, d))
    constraints.append(promised[0, previous] >= options["reservation_utility"])
    for period in range(periods):
        x = [cp.Variable((len(reach), slopes.shape[1])) for _ in range(d)]  # by report
        later = [cp.Variable(reach.shape) for _ in range(d)]
        worth = [x[r] @ slopes.T + beta * later[r] for r in range(d)]  # (history, true type)
        truthful = cp.vstack([worth[r][:, r] for r in range(d)]).T
        constraints.append(promised == truthful @ chain.T)
        for r in range(d):
            low, high = (np.tile(end, (len(reach), 1)) for end in limits)
            constraints += [truthful >= worth[r], x[r] >= low, x[r] <= high]
            total += discount**period * (reach @ np.eye(d)[r]) @ payoff(*x[r].T)
        promised, reach = cp.vstack(later), np.vstack([reach[:, [r]] * chain[r] for r in range(d)])
    return cp.Problem(cp.Maximize(total), [*constraints, promised == 0]).solve(solver=cp.CLARABEL)
