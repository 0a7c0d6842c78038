"""Each approximator of a program: its policy's error, CPU seconds, and its band's coverage.

It takes several minutes. `python -m benchmarks.program_approximators smooth` runs one model.
"""

import sys
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from distributed import Client

import dyninc
from benchmarks.common import table
from pipeline.cluster.local import thread_pool
from tasks.recursive.settings import DEEP, WITH_A_POSTERIOR
from tests.references.capitals import Capitals

NAMES = ["spline", "gp", "smolyak", "sparse-grid", "sparse-gp", *DEEP]
ITERATIONS = 7  # at most, which keeps the runs that lose short
BAND_STATES, DRAWS = 20, 79


class Case(NamedTuple):
    model: Any
    states: np.ndarray
    outcome: str
    exact: np.ndarray  # that outcome at the states, with the first shock


def capitals(count: int) -> Case:
    case = Capitals(count)
    return Case(case.model(), case.states(), "next_state", case.saved(case.states()))


def borrowing_limit() -> Case:
    """Against 20,000 endogenous grid points."""
    incomes, chain = np.array([[0.6], [1.4]]), np.array([[0.5, 0.5], [0.5, 0.5]])
    model = dyninc.dynamic_program(
        states={"assets": (0, 10)},
        controls={"c": (0, lambda assets, shock: 1.02 * assets + shock)},
        reward=lambda c: dyninc.crra(c, 2),
        motion=lambda assets, shock, c: 1.02 * assets + shock - c,
        shocks=incomes[:, 0].tolist(),
        transition=chain,
        beta=0.9,
        start=[0],
    )
    grid = 10 * np.linspace(0, 1, 20_000) ** 2
    cash = consumption = 1.02 * grid + incomes
    for _ in range(500):
        wanted = (0.9 * 1.02 * chain @ consumption**-2) ** -0.5
        found = [np.interp(own, c + grid, c) for own, c in zip(cash, wanted, strict=True)]
        consumption = np.minimum(found, cash)
    states = 9 * np.linspace(0, 1, 100)[:, None] ** 2
    return Case(model, states, "c", np.interp(states[:, 0], grid, consumption[0]))


CASES: dict[str, Callable[[], Case]] = {
    "smooth": lambda: capitals(2),
    "kinked": borrowing_limit,
    "many": lambda: capitals(8),
}


def row(case: Case, name: str, client: Client) -> list[object]:
    began = time.process_time()  # the worker is a thread of this process
    try:
        solution = dyninc.solve(
            case.model, client=client, approximator=name, max_iterations=ITERATIONS, progress=False
        )
    except (dyninc.InputError, dyninc.RunError) as error:
        return [name, "refused" if isinstance(error, dyninc.InputError) else "failed", *[""] * 6]
    seconds = time.process_time() - began
    errors = np.abs(solution.policy(case.states)[case.outcome].values / case.exact - 1)
    band = ["", ""]
    if name in WITH_A_POSTERIOR:
        rows = np.linspace(0, len(case.states) - 1, BAND_STATES).astype(int)
        found = solution.policy_band(case.states[rows], draws=DRAWS)[case.outcome].values
        low, high = found[:, 0] / case.exact[rows], found[:, 2] / case.exact[rows]
        is_covered = (low <= 1 + 1e-9) & (high >= 1 - 1e-9)  # a binding limit has no width
        band = [f"{np.mean(high - low) / 2:.0e}", f"{is_covered.mean():.0%}"]
    status = "converged" if solution.converged else "not converged"
    points = f"{int(solution.history.points[-1].max()):,}"
    return [
        name,
        status,
        points,
        f"{errors.mean():.0e}",
        f"{errors.max():.0e}",
        f"{seconds:.0f}",
        *band,
    ]


def main(titles: list[str] | None = None) -> None:
    names = [name for name in NAMES if name not in DEEP or find_spec("torch")]
    heading: list[object] = ["Approximator", "Status", "Points", "Mean error", "Largest error"]
    heading += ["CPU seconds", "Half of the 95% band", "It covers"]
    with thread_pool() as pool, warnings.catch_warnings(action="ignore"):
        for name in names:  # so that imports and compiling are not timed
            settings: Any = {"approximator": name, "initial_points": 9, "max_iterations": 1}
            dyninc.solve(Capitals(1).model(), client=pool.client, progress=False, **settings)
        for title in titles or CASES:
            case = CASES[title]()
            print(f"{title}\n", flush=True)
            table(heading, *(row(case, name, pool.client) for name in names))


if __name__ == "__main__":
    main(sys.argv[1:])
