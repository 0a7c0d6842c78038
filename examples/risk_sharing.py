"""Kocherlakota (1996): two people share one good, and either can leave for autarky."""

import numpy as np

import dyninc

SHARES, BETA = [0.15, 0.5, 0.85], 0.7  # his endowments, each as likely; she has the rest
LATER = BETA / (1 - BETA) * np.sqrt(SHARES).mean()  # autarky from the next period on, for either

model = dyninc.contract_model(
    public=SHARES,
    public_transition=np.full((3, 3), 1 / 3),
    outcomes={"consumption": (0, 1)},
    utility=lambda consumption: np.sqrt(consumption),
    payoff=lambda consumption: np.sqrt(1 - consumption),
    beta=BETA,
    outside_option=lambda public: np.sqrt(public) + LATER,
    principal_option=lambda public: np.sqrt(1 - public) + LATER,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution)
    print(solution.simulate(steps=10)[["public", "consumption"]].to_dataframe())
