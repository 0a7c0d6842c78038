"""The two-period lending contract of Fukushima and Waki (2011), section 5, as a convex program."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from model_specs.chains.mixtures import stationary_law
from tasks.arrays import Floats

RESCALINGS = 8
RISK_AVERSION, DISCOUNT, PROMISE = 0.5, 0.95**20, -1.0


@dataclass(frozen=True)
class Lending:
    """The best two-period contract."""

    transfers: Floats  # (first report, period)
    cost: float
    temptation: float  # the most that any lie gains


def two_periods(log_income: Floats, chain: Floats, *, local_lies: bool = False) -> Lending:
    """Everyone would claim the largest last transfer, so that depends on the first report alone.

    In x = exp(-risk aversion * transfer) utilities are linear, and the program is convex.
    """
    count = len(chain)
    law, now = stationary_law(chain), np.exp(-RISK_AVERSION * np.exp(log_income))
    disutility = np.column_stack(
        [now, DISCOUNT * chain @ now]
    )  # (type, period), for each unit of x
    distance = np.abs(np.subtract.outer(range(count), range(count)))
    true, report = np.nonzero(distance == 1 if local_lies else distance)
    lies = (
        (np.eye(count)[report] - np.eye(count)[true])[:, :, None] * disutility[true, None]
    ).reshape(len(true), -1)
    promise, prices = (law[:, None] * disutility).ravel(), np.outer(law, [1, DISCOUNT]).ravel()
    x = np.full(2 * count, -PROMISE / promise.sum())
    for _ in range(RESCALINGS):
        x = _cheapest(prices, lies, promise, x)
    losses = disutility @ x.reshape(count, 2).T  # (type, report)
    transfers = -np.log(x) / RISK_AVERSION
    temptation = (1 - losses / np.diag(losses)[:, None]).max()
    return Lending(transfers.reshape(count, 2), float(prices @ transfers), float(temptation))


def _cheapest(prices: Floats, lies: Floats, promise: Floats, near: Floats) -> Floats:
    """Rare incomes have tiny weights, so variables are scaled to even out the Hessian."""
    unit = near / np.sqrt(prices)
    rows = lies * unit / np.linalg.norm(lies * unit, axis=1, keepdims=True)
    constraints = [LinearConstraint(rows, 0), LinearConstraint(promise * unit, -PROMISE, -PROMISE)]
    result = minimize(
        lambda v: (-prices @ np.log(v * unit / near), -prices / v),
        near / unit,
        jac=True,
        method="SLSQP",
        bounds=Bounds(0.1 * near / unit, 10 * near / unit),
        constraints=constraints,
        options={"ftol": 1e-15, "maxiter": 300},
    )
    return np.asarray(result.x * unit)
