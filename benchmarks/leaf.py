"""The compiled leaf against SLSQP and Ipopt, on the same states of the solved baseline."""

import importlib.util
import time

import numpy as np

from benchmarks.common import table
from pipeline import solve
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.solver import LeafSolver

STATES = 40


def main() -> None:
    values = solve("fernandes-phelan", progress=False)._values
    economy, future, known = values.economy, values.policy(0, True).future, values.tables[0].slopes
    known = known[np.argsort(-known.masses)[:STATES]]
    asked, found = queries.at_states(economy, known.nodes, known.states, known.prices), {}
    for backend in ["numba", "slsqp"] + ["ipopt"] * bool(importlib.util.find_spec("cyipopt")):
        solver, times = LeafSolver(economy, backend, fallback=False), []
        for _ in range(5 if backend == "numba" else 1):
            began, menus = time.perf_counter(), solver.solve(future, asked)
            times.append((time.perf_counter() - began) / STATES)
        found[backend] = np.median(times), menus.solved.sum()
    rows = [
        [name, f"{1e3 * t:.2f}", f"{t / found['numba'][0]:.0f}", f"{n} of {STATES}"]
        for name, (t, n) in found.items()
    ]
    table(["Back end", "Milliseconds", "Ratio", "Solved"], *rows)
