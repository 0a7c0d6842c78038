"""Nine incomes with two promises, through a fitted mixture, over three periods."""

import numpy as np

import dyninc

log_income, chain = dyninc.tauchen(9, persistence=0.5, shock_std=0.3)
mixture = dyninc.Mixture.fit(chain, order=2)
model = dyninc.contract_model(
    types={f"y{i}": np.exp(y) for i, y in enumerate(log_income)},
    transition=mixture,
    outcomes={"transfer": (-2, 2)},
    utility=lambda transfer, true: dyninc.cara(true + transfer, 0.5),
    payoff=lambda transfer: -transfer,
    beta=0.8,
    reservation_utility=-1.0,
    horizon=3,
)

if __name__ == "__main__":
    print(mixture.quality(chain, log_income).autocorrelation[:, :3].to_pandas())
    print(dyninc.solve(model, initial_points=15, new_points=5).payoff.to_dataframe())
