"""Equilibrium conditions of your own: saving out of risky income, with no borrowing."""

import dyninc

BETA, GROSS_RETURN = 0.9, 1.03


def euler(consumption, marginal_utility):
    """Positive when the agent would rather borrow, which the limit on savings allows."""
    return 1 - consumption * (BETA * GROSS_RETURN * marginal_utility) ** 0.5


model = dyninc.equilibrium(
    states={"assets": (0, 3)},
    unknowns={"savings": (0, 3)},
    definitions={
        "consumption": lambda assets, shock, savings: GROSS_RETURN * assets + shock - savings
    },
    motion=lambda savings: savings,
    expectations={"marginal_utility": lambda consumption: consumption**-2},
    conditions=euler,
    guess=lambda assets: assets / 2,
    shocks={"poor": 0.5, "rich": 1.5},
    transition=[[0.7, 0.3], [0.3, 0.7]],
    solver={"approximator": "linear", "residual_tolerance": 1e-4},
)

if __name__ == "__main__":
    print(dyninc.solve(model).policy([[0.0], [1.0]], "poor"))
