"""Mirrlees (1971): two outcomes, since the principal sees output but not the effort behind it."""

import numpy as np

import dyninc

model = dyninc.contract_model(
    types={"low": 1.0, "high": 1.5},
    transition=[[0.8, 0.2], [0.2, 0.8]],
    outcomes={"consumption": (0.1, 2), "output": (0, 2)},
    utility=lambda consumption, output, true: np.log(consumption) - (output / true) ** 2,
    payoff=lambda consumption, output: output - consumption,
    beta=0.6,
    reservation_utility=-2.5,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution.payoff)
    print(solution.simulate(steps=10)[["report", "consumption", "output"]].to_dataframe())
