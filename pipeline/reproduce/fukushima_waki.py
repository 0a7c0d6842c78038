"""Fukushima and Waki (2011), section 5.

The paper leaves out the width of Tauchen's grid and the law of the first period. We take three
standard deviations and the stationary law.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from model_specs import Mixture, tauchen
from model_specs.chains.mixtures import stationary_law
from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study
from tasks.arrays import Floats
from tasks.contracts.results.two_periods import DISCOUNT, Lending, two_periods

STATES, ORDERS = 15, (1, 2, 3, 4)
MEASURES = ("max z1", "max z2", "avg z1", "avg z2", "cost")
PUBLISHED = {  # by annual persistence: a row for each measure, and a column for each order
    0.95: [
        [0.1632, 0.0951, 0.0358, 0.0078],
        [0.3369, 0.1894, 0.0692, 0.0151],
        [0.0320, 0.0041, 0.0007, 0.0003],
        [0.0809, 0.0104, 0.0016, 0.0008],
        [0.0054, 0.0009, 0.0001, 0.0000],
    ],
    0.99: [
        [1.3299, 1.1756, 1.0355, 0.8791],
        [1.4453, 1.2396, 0.9974, 0.7730],
        [0.1171, 0.0444, 0.0219, 0.0150],
        [0.2972, 0.0874, 0.0385, 0.0267],
        [0.0539, 0.0124, 0.0069, 0.0039],
    ],
}
PUBLISHED_VALIDITY = {0.95: True, 0.99: False}


def income_process(persistence: float, years: int) -> tuple[Floats, Floats]:
    """The shock stays that of persistence 0.95, which is the reading that matches Table 1."""
    std = 0.13 * np.sqrt(np.sum(0.95 ** (2 * np.arange(years))))
    return tauchen(STATES, persistence**years, float(std))


def _errors(truth: Lending, law: Floats, mean_income: float, other: Lending) -> list[float]:
    misses, cost = np.abs(other.transfers - truth.transfers), abs(other.cost - truth.cost)
    return [e / mean_income for e in (*misses.max(axis=0), *(law @ misses), cost / (1 + DISCOUNT))]


def study(_: Runs) -> Study:
    table: list[Row] = []
    checks: list[Row] = []
    for persistence, published in PUBLISHED.items():
        log_income, target = income_process(persistence, years=20)
        law, truth = stationary_law(target), two_periods(log_income, target)
        errors = partial(_errors, truth, law, float(law @ np.exp(log_income)))
        for order, column in zip(ORDERS, np.transpose(published), strict=True):
            ours = errors(two_periods(log_income, Mixture.fit(target, order).transition))
            table += [
                {
                    "persistence": persistence,
                    "order": order,
                    "error": name,
                    "published": value,
                    "ours": own,
                }
                for name, value, own in zip(MEASURES, column, ours, strict=True)
            ]
        relaxed = two_periods(log_income, target, local_lies=True)
        checks.append(
            {
                "persistence": persistence,
                "published_valid": PUBLISHED_VALIDITY[persistence],
                "valid": relaxed.temptation < 1e-6,
                "largest_relative_gain_from_a_lie": relaxed.temptation,
                "max_transfer_error": max(errors(relaxed)[:2]),
            }
        )
    return Study(
        {
            "Table 1: errors of the contract under a mixture": table,
            "The first-order approach": checks,
        },
        [
            "Errors are shares of mean income. The fit of Eq. (16) is not a convex problem, so a "
            "better or a worse local minimum changes the columns for the higher orders.",
            "At persistence 0.99 the shock of a period keeps the variance that it has at 0.95. "
            "Recomputing it gives errors up to twice the published ones.",
            "The first-order approach allows lies to neighbouring incomes alone, and is valid if "
            "no other lie pays under its contract.",
        ],
        [
            _comparison("Figure 2: five years a period", 5),
            _comparison("Figure 3: one year a period", 1),
        ],
    )


@styled
def _comparison(title: str, years: int) -> Figure:
    values, target = income_process(0.95, years)
    figure, axes = panels(title, 4, 2)
    draws = np.random.default_rng(0).random(100)
    for order, path_axes in zip(ORDERS, axes[4:], strict=True):
        mixture = Mixture.fit(target, order)
        quality = mixture.quality(target, values).drop_vars("divergence")
        for panel, (name, moments) in zip(axes, quality.items(), strict=False):
            along = moments[moments.dims[1]]
            if order == 1:
                panel.plot(along, moments.sel(chain="target"), "k", linewidth=2.5, label="target")
            panel.plot(
                along, moments.sel(chain="mixture"), f"C{order}", linewidth=1, label=f"K = {order}"
            )
            panel.set(
                title=str(name).replace("_", " "),
                xlabel="lag" if along.name == "lag" else "log income",
            )
        path_axes.plot(values[_path(target, draws)], "k", linewidth=1.5)
        path_axes.plot(values[_path(mixture.transition, draws)], f"C{order}", linewidth=1)
        path_axes.set(title=f"the same draws, K = {order}", xlabel="period")
    axes[0].legend()
    return figure


def _path(chain: Floats, draws: Floats) -> list[int]:
    law, visited = stationary_law(chain), []
    for draw in draws:
        visited.append(min(int(np.searchsorted(law.cumsum(), draw)), len(law) - 1))
        law = chain[visited[-1]]
    return visited
