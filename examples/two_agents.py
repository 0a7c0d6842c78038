"""What the principal loses by not knowing which of two agents she faces."""

import dyninc

alike = {"types": ["L", "H"], "endowments": [0.1, 0.35], "share": 0.5}
model = dyninc.HeterogeneousAgents(
    agents=[
        {"name": "fragile", "transition": [[0.9, 0.1], [0.6, 0.4]], **alike},
        {"name": "robust", "transition": [[0.4, 0.6], [0.1, 0.9]], **alike},
    ],
    beta=0.4,
    consumption=[0, 1],
)

if __name__ == "__main__":
    solution = dyninc.solve(model)
    print(*solution.summary["notes"], sep="\n")
    print(solution.adverse_selection({"fragile": 0.2, "robust": 0.8}))
