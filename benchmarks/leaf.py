"""The compiled leaf against SLSQP and Ipopt, on the same states of the solved baseline."""

import importlib.util
import re
import time

import numba
import numpy as np

from benchmarks.common import table
from pipeline import solve
from tasks.compiled import linalg
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.kernel import gp_mean, interior_point
from tasks.contracts.leaf.solver import LeafSolver
from tasks.gp.profiles import MATERN_32

STATES = 40


def main() -> None:
    solution = solve("fernandes-phelan", progress=False)
    program, future = solution._economy.program, solution._policy.future
    inputs = solution._state.training[1].states
    states = inputs[np.linspace(0, len(inputs) - 1, STATES).astype(int)]
    asked, found = queries.at_states(program, np.ones(STATES, int), states, queries.PENALTY), {}
    for backend in ["numba", "slsqp"] + ["ipopt"] * bool(importlib.util.find_spec("cyipopt")):
        solver, times = LeafSolver(program, backend, fallback=False), []
        for _ in range(5 if backend == "numba" else 1):
            began, menus = time.perf_counter(), solver.solve(future, asked)
            times.append((time.perf_counter() - began) / STATES)
        found[backend] = np.median(times), menus.solved.sum()
    rows = [
        [name, f"{1e3 * t:.2f}", f"{t / found['numba'][0]:.0f}", f"{n} of {STATES}"]
        for name, (t, n) in found.items()
    ]
    table(["Back end", "Milliseconds", "Ratio", "Solved"], *rows)

    x, weigh = np.ones(1000), gp_mean._weigh
    dot, add_multiple, steepest = linalg.dot, linalg.add_multiple, interior_point._steepest_fall
    loops = {
        "dot products": lambda x: dot(x, x),
        "vector updates": lambda x: add_multiple(x, 2.0, x[::-1].copy()),
        "step lengths": lambda x: steepest(x, x),
        "Matern 3/2 mean": lambda x: weigh(MATERN_32, 2, x, x, x.copy(), x.copy()),
    }
    widths = []
    for name, loop in loops.items():
        compiled = numba.njit(loop)
        compiled(x)
        code = compiled.inspect_llvm(compiled.signatures[0])
        widths.append(
            [
                name,
                max(map(int, re.findall(r"f(?:mul|add) [a-z ]*<(\d+) x double>", code)), default=1),
            ]
        )
    table(["Inner loop", "Numbers in one instruction"], *widths)
