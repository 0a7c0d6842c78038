"""Phelan and Townsend (1991): the principal sees output, but not the effort behind it."""

import numpy as np

import dyninc

HIGH_OUTPUT = {0.0: 0.1, 0.2: 0.4, 0.4: 0.6, 0.6: 0.75}  # its chance, by effort

model = dyninc.contract_model(
    actions=list(HIGH_OUTPUT),
    signals={"low": 1.0, "high": 2.0},
    signal_chances=lambda action: [1 - HIGH_OUTPUT[action], HIGH_OUTPUT[action]],
    outcomes={"consumption": (0, 2.25)},
    utility=lambda consumption, action: 2 * np.sqrt(consumption) + 2 * np.sqrt(1 - action),
    payoff=lambda consumption, signal: signal - consumption,
    beta=0.8,
    reservation_utility=18.0,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution)
    print(solution.simulate(steps=10)[["action", "signal", "consumption"]].to_dataframe())
