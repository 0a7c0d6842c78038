"""Perturbation, collocation and time iteration on the same models, in one process."""

import time
import warnings
from typing import Any

import numpy as np

from benchmarks.common import table
from dyninc import equilibrium, solve
from pipeline.cluster.local import thread_pool
from tests.pipeline.families.recursive.test_equilibrium_checks import saver
from tests.references import textbook_equilibria as known

METHODS: dict[str, dict[str, Any]] = {
    "Order 1": {"method": "perturbation", "order": 1},
    "Order 2": {"method": "perturbation", "order": 2},
    "Collocation": {"method": "collocation"},
    "Time iteration": {"method": "time-iteration"},
}


def business_cycle() -> Any:
    """Quarterly, in dollars and hours, with costs of adjusting capital."""
    return equilibrium(
        states={"k": (120e3, 170e3), "z": (-0.12, 0.12)},
        unknowns={"c": (1e3, 50e3), "hours": (100, 1000), "q": (0.2, 3), "i": (0, 20e3)},
        definitions={
            "y": lambda k, z, hours: 4.8 * np.exp(z) * k**0.33 * hours**0.67,
            "net": lambda k, i: i / k - 0.025,
        },
        motion=lambda k, z, net, noise: {"k": k * (1 + net - 2 * net**2), "z": 0.95 * z + noise},
        noise=[0.007],
        expectations={
            "worth": lambda c, y, k, q, i, net: (
                c**-2 * (0.33 * y / k + q * (0.975 - 2 * net**2 + 4 * net * i / k))
            )
        },
        conditions=lambda c, hours, q, i, y, net, worth: {
            "c": c + i - y,
            "hours": 3.2e-10 * hours - c**-2 * 0.67 * y / hours,
            "q": q * c**-2 - 0.99 * worth,
            "i": 1 - q * (1 - 4 * net),
        },
    )


def search() -> Any:
    """Monthly search and matching, with more separations in a bust."""

    def separations(shock: Any) -> Any:
        return np.where(shock < 1, 0.036, 0.032)

    return equilibrium(
        states={"u": (0.02, 0.15)},
        unknowns={"tightness": (0.01, 10)},
        shocks={"bust": 0.98, "boom": 1.02},
        transition=[[0.97, 0.03], [0.02, 0.98]],
        definitions={"cost": lambda tightness: 0.25 * tightness**0.5 / 0.45},
        motion=lambda u, tightness, shock: (
            u + separations(shock) * (1 - u) - 0.45 * tightness**0.5 * u
        ),
        expectations={
            "job": lambda shock, tightness, cost: (
                (shock - 0.7 - 0.25 * tightness) / 2 + (1 - separations(shock)) * cost
            )
        },
        conditions=lambda cost, job: cost - 0.996 * job,
    )


def calvo() -> Any:
    """With trend inflation, price dispersion, a smoothed rate, two noises and a Markov shock."""
    return equilibrium(
        states={"past": (0.999, 1.012), "lag": (1, 1.03), "a": (-0.05, 0.05), "m": (-0.006, 0.006)},
        unknowns={
            "y": (0.3, 2),
            "pi": (0.95, 1.05),
            "s": (0.1, 20),
            "f": (0.1, 20),
            "r": (0.9, 1.1),
        },
        definitions={
            "reset": lambda pi: (4 - 3 * pi**5) ** -0.2,
            "spread": lambda reset, pi, past: 0.25 * reset**-6 + 0.75 * pi**6 * past,
        },
        motion=lambda spread, r, a, noise: [spread, r, 0.9 * a + noise[0], noise[1]],
        noise=[0.005, 0.001],
        shocks={"calm": 1.0, "fear": 0.99},
        transition=[[0.95, 0.05], [0.3, 0.7]],
        expectations={
            "money": lambda y, pi, shock: shock / y / pi,
            "costs": lambda pi, s: pi**6 * s,
            "sales": lambda pi, f: pi**5 * f,
        },
        conditions=lambda y, pi, s, f, r, money, costs, sales, reset, spread, a, m, lag, shock: [
            0.99 * r * money * y / shock - 1,
            reset - s / f,
            s - 1.2 * (y / np.exp(a)) ** 2 * spread - 0.7425 * costs,
            f - shock - 0.7425 * sales,
            r - lag**0.7 * (1.005 / 0.99 * (pi / 1.005) ** 1.5) ** 0.3 * np.exp(m),
        ],
    )


def countries(count: int) -> Any:
    """Each has capital and productivity of its own, and all share their consumption."""
    one, scale = np.ones(count), (1 / 0.99 - 0.975) / 0.36
    return equilibrium(
        states={"k": (0.8 * one, 1.2 * one), "z": (-0.12 * one, 0.12 * one)},
        unknowns={"saved": (0.5 * one, 1.5 * one), "c": (0.01, 0.3)},
        definitions={"y": lambda k, z: scale * np.exp(z) * k**0.36},
        motion=lambda saved, z, noise: {"k": saved, "z": 0.9 * z + noise},
        noise=0.01 * one,
        expectations={
            "worth": lambda c, k, y, saved: (0.975 + 0.36 * y / k + ((saved / k) ** 2 - 1) / 4) / c
        },
        conditions=lambda saved, k, c, y, worth: {
            "saved": (1 + saved / k) / 2 / c - 0.99 * worth,
            "c": np.sum(c + saved - 0.975 * k - y + k * (saved / k - 1) ** 2 / 4),
        },
    )


def main() -> None:
    models = {  # with how many of the methods are run
        "`ramsey`": ("ramsey", 4),
        "Search and matching": (search(), 4),
        "A borrowing limit": (saver(), 4),
        "Business cycle, 2 states": (business_cycle(), 3),
        "Calvo prices, 4 states": (calvo(), 3),
        "20 countries, 40 states": (countries(20), 2),
    }
    rows = []
    with thread_pool() as pool, warnings.catch_warnings(action="ignore"):

        def run(model: Any, method: str) -> Any:
            return solve(model, client=pool.client, progress=False, **METHODS[method])

        run("ramsey", "Collocation")  # so that imports are not timed
        for name, (model, count) in models.items():
            for method in list(METHODS)[:count]:
                began = time.process_time()
                summary = run(model, method).summary
                errors = (summary["accuracy"][f"{key}residual_max"] for key in ("path_", ""))
                cells = *(f"{error:.0e}" for error in errors), f"{time.process_time() - began:.1f}"
                rows.append([name, method, summary["status"], summary["iteration"], *cells])
        table(
            ["Model", "Method", "Status", "Steps", "On paths", "In the box", "CPU seconds"], *rows
        )

        weight, risk, _ = known.burnside_terms(**known.BURNSIDE)
        rows = []
        for method in list(METHODS)[:3]:
            solution, mean = run(known.burnside(**known.BURNSIDE), method), [known.BURNSIDE["mean"]]
            miss = abs(solution.policy(mean).ratio / (weight @ np.exp(risk)) - 1)
            rows.append([method, f"{solution.errors(mean).relative.max():.0e}", f"{miss:.0e}"])
        table(["Burnside's tree at mean growth", "Relative error", "Error in the price"], *rows)
