"""Shavell and Weiss (1979): search is hidden, so benefits fall for as long as he has no job.

A period is a month, and a job pays 400 for ever.
"""

import numpy as np

import dyninc


def public_transition(public, action):
    stays_unemployed = 0 if public else np.exp(-0.003 * action)
    return [stays_unemployed, 1 - stays_unemployed]


model = dyninc.contract_model(
    public={"unemployed": 0, "employed": 1},
    actions=range(0, 200, 2),
    public_transition=public_transition,
    outcomes={"benefit": lambda public: (0, 0 if public else 800)},
    utility=lambda benefit, action, public: 2 * np.sqrt(benefit + 400 * public) - action,
    payoff=lambda benefit: -benefit,
    beta=0.99,
    reservation_utility=3550.0,
)

if __name__ == "__main__":
    solution = dyninc.solve(model, gap_tolerance=1e-3)
    print(solution)
    promise = solution.start(public="unemployed")
    for month in range(1, 7):
        menu = solution.policy(promise, public="unemployed")
        print(f"Month {month}: a benefit of {menu.benefit.item():.0f}, effort {menu.action.item()}")
        promise = menu.promise.sel(report="agent", next_public="unemployed").values
