"""One period of moral hazard with a risk-neutral agent, as the linear program of Phelan and
Townsend (1991), by HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

OUTPUTS, MOST_PAY, BETA = np.array([0.0, 4.0]), 3.0, 0.8


def chances(effort):
    return [0.8 - 0.6 * effort, 0.2 + 0.6 * effort]


def limited_liability(efforts):
    """The keywords of `contract_model`."""
    return {
        "actions": np.linspace(0, 1, efforts).tolist(),
        "signals": OUTPUTS.tolist(),
        "signal_chances": lambda action: chances(action),
        "outcomes": {"pay": (0, MOST_PAY)},
        "utility": lambda pay, action: pay - action**2,
        "payoff": lambda pay, signal: signal - pay,
        "beta": BETA,
    }


def leaf_program(efforts, promises, values):
    """`linprog`'s arguments but `b_eq`, when the next promise is a mixture of these.

    The unknowns are each action's chance, and then, times that chance and by action and signal, his
    worth, the pay and the weight of each next promise.
    """
    levels = np.linspace(0, 1, efforts)
    odds, each = np.transpose(chances(levels)), sparse.eye(2 * efforts)
    by_signal = sparse.kron(sparse.eye(efforts), np.ones((2, 1)))
    asked, other = np.nonzero(1 - np.eye(efforts))
    of_asked = sparse.eye(efforts, format="csr")[asked]
    shift = (of_asked @ by_signal.T).multiply(np.tile(odds[other] - odds[asked], efforts))
    equal = [
        [None, -each, each, sparse.kron(each, BETA * promises[None])],
        [-by_signal, None, None, sparse.kron(each, np.ones((1, len(promises))))],
        [np.ones((1, efforts)), None, None, None],
        [-(levels**2)[None], odds.reshape(1, -1), None, None],
    ]
    saved = of_asked.multiply((levels[asked] ** 2 - levels[other] ** 2)[:, None])
    unused = sparse.coo_array((2 * efforts, 2 * efforts * len(promises)))
    below = [[saved, shift, None, None], [-MOST_PAY * by_signal, None, each, unused]]
    gains = [odds @ OUTPUTS, 0 * odds.ravel(), -odds.ravel(), np.kron(odds.ravel(), BETA * values)]
    return {
        "c": -np.concatenate(gains),
        "A_eq": sparse.bmat(equal, format="csr"),
        "A_ub": (rows := sparse.bmat(below, format="csr")),
        "b_ub": np.zeros(rows.shape[0]),
    }


def by_highs(program, promise):
    targets = np.append(np.zeros(program["A_eq"].shape[0] - 2), [1, promise])
    result = linprog(**program, b_eq=targets, method="highs")
    assert result.status == 0, result.message
    return -result.fun
