"""After DeMarzo and Fishman (2007): a manager can divert cash, and the lender can close the firm.

He keeps 80% of what he diverts. Closing brings her 4, and she threatens it by lottery.
"""

import dyninc


def public_transition(public, close):
    return [1, 0] if public and not close else [0, 1]


model = dyninc.contract_model(
    types={"bad": 0.0, "good": 2.0},  # the cash flow
    transition=[[0.5, 0.5], [0.5, 0.5]],
    lies="downward",
    public={"open": 1, "closed": 0},
    choices={"close": [0, 1]},
    public_transition=public_transition,
    outcomes={"pay": lambda public: (0, 5 * public)},
    utility=lambda pay, true, report, public: pay + 0.8 * public * (true - report),
    payoff=lambda pay, report, public, close: public * (report + 4 * close) - pay,
    beta=0.85,
    principal_discount=0.9,
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(solution)
    closed = (solution.simulate(steps=21, paths=1000).public == "closed").mean("path")
    print(closed[::5].to_series().rename("share of firms closed"))
