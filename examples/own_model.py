"""A contract model of your own: `dyninc run examples/own_model.py:model --out own.zarr`.

The agent hides income, and may walk away at the start. The principal is more patient than he.
"""

import numpy as np

import dyninc


def utility(consumption, true, report):
    return np.sqrt(consumption + true - report)


def payoff(consumption, report):
    return report - consumption


model = dyninc.contract_model(
    types={"L": 0.1, "H": 0.35},
    transition=[[0.9, 0.1], [0.1, 0.9]],
    outcomes={"consumption": (0, 1)},
    utility=utility,
    payoff=payoff,
    lies="downward",
    beta=0.6,
    principal_discount=0.65,
    reservation_utility=0.9,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution.payoff)
    print(solution.policy(solution.start("H"), "H"))
