"""Utility is S-shaped, so the model is not convex, and the best contract uses lotteries."""

import dyninc


def utility(consumption, true):
    return true * consumption**2 / (0.1 + consumption**2)


model = dyninc.contract_model(
    types={"calm": 0.7, "urgent": 1.3},
    transition=[[0.5, 0.5], [0.5, 0.5]],
    outcomes={"consumption": (0, 1)},
    utility=utility,
    payoff=lambda consumption: -consumption,
    beta=0.6,
    reservation_utility=1.0,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution)
    print(solution.lottery([0.3, 0.3], "calm")[["report", "chance", "consumption"]].to_dataframe())
