"""The time from a model's functions to its arrays in the solver's units."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import table
from model_specs import contract_model, crra, load_model
from model_specs.catalog.loading import model_from_table
from model_specs.schema import ModelSpec
from tasks.contracts.model.scaled import scaled_model

FROM_IMPORT = """
import time
began = time.perf_counter()
from model_specs import load_model
from tasks.contracts.model.scaled import scaled_model
scaled_model(load_model("fernandes-phelan").contract())
print(time.perf_counter() - began)
"""


def life(count: int, horizon: int, **changes: Any) -> ModelSpec:
    """Skills follow a random walk, and the last third of life is retirement."""
    logs = 0.1 * (np.arange(count) - count // 2)
    chain = np.exp(-((logs[:, None] - logs) ** 2) / 0.019) * (abs(logs[:, None] - logs) < 0.35)
    chain /= chain.sum(axis=1, keepdims=True)
    terms = {
        "types": {f"s{i}": 50 * float(np.exp(x)) for i, x in enumerate(logs)},
        "transition": lambda period: chain if period else chain[[count // 2] * count],
        "outcomes": {"c": (1, 5000), "y": lambda period: (0, 20000 * (3 * period < 2 * horizon))},
        "utility": lambda c, y, true: np.log(c) - (y / true) ** 3 / 3,
        "payoff": lambda c, y: y - c,
        "lies": lambda true, report: round(np.log(true / report) / 0.1) == 1,
        "reservation_utility": 3.6 * (1 - 0.95**horizon) / 0.05,
    }
    return contract_model(**terms | changes, beta=0.95, horizon=horizon)


def aging(c: Any, y: Any, true: float, period: int) -> Any:
    return np.log(c) - (y / (true * (1 + period / 100))) ** 3 / 3


HIDDEN_INCOME = {
    "outcomes": {"c": (1, 5000)},
    "utility": lambda c, true, report: crra(c + true - report, 2),
    "payoff": lambda c, report: report - c,
    "lies": "downward",
    "reservation_utility": None,
}
AGING_INCOME = HIDDEN_INCOME | {
    "utility": lambda c, true, report, period: crra(c + (true - report) * (1 + period / 100), 2),
    "payoff": lambda c, report, period: report * (1 + period / 100) - c,
}
MODELS: dict[str, Callable[[], ModelSpec]] = {
    "61 skills, 60 periods": lambda: life(61, 60),
    "The same, with an age profile": lambda: life(61, 60, utility=aging),
    "The same, with all lies": lambda: life(61, 60, lies="all"),
    "The same, with both": lambda: life(61, 60, utility=aging, lies="all"),
    "3 skills, 500 periods, an age profile": lambda: life(3, 500, utility=aging, lies="all"),
    "61 incomes, 60 periods": lambda: life(61, 60, **HIDDEN_INCOME),
    "3 incomes, 500 periods, an age profile": lambda: life(3, 500, **AGING_INCOME),
    "`life-cycle`": lambda: load_model("life-cycle"),
}


def measured(make: Callable[[], ModelSpec]) -> list[str]:
    began = time.perf_counter()
    model = make()
    made = time.perf_counter()
    text = model.model_dump_json()
    scaled_model(model_from_table(json.loads(text)).contract())
    return [f"{made - began:.2f}", f"{time.perf_counter() - made:.2f}", f"{len(text) / 1e3:.0f}"]


def main() -> None:
    measured(lambda: load_model("fernandes-phelan"))  # loads the compiled code
    table(
        ["Model", "To make it, seconds", "From there to arrays, seconds", "JSON, kB"],
        *([name, *measured(make)] for name, make in MODELS.items()),
    )
    runs = [float(subprocess.check_output([sys.executable, "-c", FROM_IMPORT])) for _ in range(5)]
    table(["`fernandes-phelan` from import to arrays, median seconds"], [f"{sorted(runs)[2]:.2f}"])
