"""A dynamic program of your own, with a continuous shock and an uncertain parameter."""

import numpy as np

import dyninc


def output(capital, log_productivity, alpha):
    return np.exp(log_productivity) * capital**alpha


model = dyninc.dynamic_program(
    states={"capital": (0.08, 0.4), "log_productivity": (-0.2, 0.2)},
    parameters={"alpha": (0.3, 0.4)},
    controls={"savings": (0.08, 0.4)},
    definitions={"output": output, "consumption": lambda output, savings: output - savings},
    reward=lambda consumption: np.log(consumption),
    motion=lambda savings, log_productivity, noise: {
        "capital": savings,
        "log_productivity": 0.7 * log_productivity + noise,
    },
    noise=0.02,
    beta=0.95,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution.policy([0.2, 0.0, 0.36]))
    print(solution.sobol_indices().to_dataframe())
    print(solution.univariate_effect("alpha", of="consumption", points=3).to_series())
