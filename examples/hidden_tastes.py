"""Atkeson and Lucas (1992): the cost of a promised utility when the urge to consume is private."""

import dyninc

model = dyninc.contract_model(
    types={"calm": 0.8, "urgent": 1.2},
    transition=[[0.8, 0.2], [0.2, 0.8]],
    outcomes={"consumption": (0, 4)},
    utility=lambda consumption, true: true * dyninc.crra(consumption, 0.5),
    payoff=lambda consumption: -consumption,
    beta=0.6,
    reservation_utility=2.5,
)

if __name__ == "__main__":
    print(dyninc.solve(model).payoff)
