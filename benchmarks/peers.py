"""Programs of one state beside HARK and QuantEcon, once all are loaded and compiled.

Each peer gets finer grids until it is as accurate as our default run, or takes too long.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import table
from dyninc import crra, dynamic_program, solve
from pipeline.cluster.local import local_pool
from tests.helpers import builtin
from tests.references.discrete_ramsey import discrete_policy
from tests.references.saving import endogenous_grid

BETA, GROSS_RETURN, GAMMA, TOP = 0.96, 1.01, 3.0, 30
INCOMES, CHAIN = np.array([0.1, 1.0]), np.array([[0.9, 0.1], [0.1, 0.9]])
ASSETS = 10 * np.linspace(0, 1, 200) ** 2
PATIENCE = 5  # seconds


def fastest(run: Callable[[], Any]) -> tuple[Any, float]:
    """Of three, unless it is slow."""
    seconds: list[float] = []
    while len(seconds) < 3 and min(seconds, default=0) < PATIENCE:
        began, result = time.perf_counter(), run()
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)


def hark(points: int) -> np.ndarray:
    from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
    from HARK.distributions import DiscreteDistributionLabeled

    each = np.ones(2)
    agent = MarkovConsumerType(
        cycles=0,
        CRRA=GAMMA,
        DiscFac=BETA,
        Rfree=[GROSS_RETURN * each],
        LivPrb=[each],
        PermGroFac=[each],
        BoroCnstArt=0.0,
        aXtraMin=1e-4,
        aXtraMax=TOP,
        aXtraCount=points,
    )
    agent.MrkvArray = [CHAIN]
    names = ["PermShk", "TranShk"]
    agent.IncShkDstn = [
        [
            DiscreteDistributionLabeled(np.ones(1), np.array([[1.0], [y]]), var_names=names)
            for y in INCOMES
        ]
    ]
    agent.solve()
    rules = zip(agent.solution[0].cFunc, INCOMES, strict=True)
    return np.array([rule(GROSS_RETURN * ASSETS + income) for rule, income in rules])


def borrowing_limit(client: Any) -> None:
    def ours() -> np.ndarray:
        model = dynamic_program(
            states={"assets": (0, TOP)},
            controls={"c": (0, TOP + 2)},
            reward=lambda c: crra(c, GAMMA),
            motion=lambda assets, shock, c: GROSS_RETURN * assets + shock - c,
            shocks=INCOMES,
            transition=CHAIN,
            beta=BETA,
        )
        solution = solve(model, client=client, progress=False)
        return np.array([solution.policy(ASSETS[:, None], shock).c for shock in range(2)])

    exact = endogenous_grid(BETA, GROSS_RETURN, [INCOMES] * 1500, CHAIN, GAMMA, TOP, ASSETS, 40_000)
    runs = {"dyninc": ours} | {
        f"HARK, {n} points": partial(hark, n) for n in (48, 100, 200, 400, 800)
    }
    compare("consumption", runs, lambda consumption: np.abs(consumption / exact - 1).max())


def ramsey(client: Any) -> None:
    model = builtin("ramsey")
    settings = {"method": "time-iteration", "approximator": "chebyshev", "error_tolerance": 1e-12}
    exact = solve(model, client=client, progress=False, **settings)

    def ours() -> tuple[np.ndarray, np.ndarray]:
        capital = model.steady_state(1) * np.linspace(0.5, 2, 500)
        solution = solve(model, client=client, progress=False)
        return capital, solution.policy(capital[:, None]).savings.values[None]

    def error(found: tuple[np.ndarray, np.ndarray]) -> float:
        return float(np.abs(found[1][0] / exact.policy(found[0][:, None]).savings.values - 1).max())

    theirs = {
        f"DiscreteDP, {n} points": partial(discrete_policy, model, n)
        for n in (500, 1000, 2000, 4000)
    }
    compare("savings", {"dyninc": ours} | theirs, error)


def compare(what: str, runs: dict[str, Callable[[], Any]], error: Callable[[Any], float]) -> None:
    rows, found = [], []
    for name, run in runs.items():
        result, seconds = fastest(run)
        found.append((error(result), seconds))
        rows.append([name, f"{found[-1][0]:.0e}", f"{seconds:.2f}", f"{found[0][1] / seconds:.2f}"])
        if len(found) > 1 and (found[-1][0] <= found[0][0] or seconds > PATIENCE):
            break
    table(["Solver", f"Largest relative error of {what}", "Seconds", "Our time over it"], *rows)


def main() -> None:
    with local_pool(2) as pool:
        borrowing_limit(pool.client)
        ramsey(pool.client)
