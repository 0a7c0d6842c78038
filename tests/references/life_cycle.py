"""An independent solver: the whole event tree of a short Mirrlees economy, as one cone program.

Utility is log(consumption) - (output / skill)^2, so it is linear in a = log(consumption) and
b = output^2. No promise appears: each history's utilities are sums over its own subtree.
"""

import cvxpy as cp
import numpy as np


def best_payoff(skills, chains, previous, beta, limits, may_lie, reservation=None, outside=None):
    """`skills` and `outside` are (period, type), and a skill of 0 means no output.

    `chains[period]` draws that period's type, and `may_lie(true, report)` is for any period.
    """
    (low, high), most_output = limits
    constraints, kinds = [], range(len(chains[0]))

    def subtree(period, last):
        """What each true type of the period before expects, and the payoff after `last`."""
        if period == len(chains):
            return np.zeros(len(kinds)), 0
        skill, worth, payoff = skills[period], [], 0
        for report in kinds:
            a, b = cp.Variable(), cp.Variable(nonneg=True) if skill[report] else 0
            constraints.extend([a >= np.log(low), a <= np.log(high)])
            if skill[report]:
                constraints.append(b <= most_output**2)
            later, profit = subtree(period + 1, report)
            worth.append([a - b / (skill[i] or 1) ** 2 + beta * later[i] for i in kinds])
            output = cp.sqrt(b) if skill[report] else 0
            payoff += chains[period][last][report] * (output - cp.exp(a) + beta * profit)
        for true in kinds:
            open_ = [
                r for r in kinds if r != true and may_lie(true, r) and (skill[true] or not skill[r])
            ]
            constraints.extend(worth[true][true] >= worth[r][true] for r in open_)
            if outside is not None:
                constraints.append(worth[true][true] >= outside[period][true])
        return np.array(chains[period]) @ cp.hstack([worth[i][i] for i in kinds]), payoff

    promises, payoff = subtree(0, previous)
    if reservation is not None:
        constraints.append(promises[previous] >= reservation)
    return cp.Problem(cp.Maximize(payoff), constraints).solve(solver=cp.CLARABEL)
