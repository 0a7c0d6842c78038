"""A run's result as plain data: the object that `--json` prints."""

import math
from typing import Any

from pipeline.store.history import latest
from pipeline.store.records import Run

ERRORS = ("global_l2", "global_max", "path_l2", "path_max", "path_slack")


def summarize(run: Run) -> dict[str, Any]:
    last: Any = latest(run.history)
    payoff = {
        name: {
            column: _number(last[column][i]) if column in last else None
            for column in ("estimate", "lower", "upper")
        }
        for i, name in enumerate(run.header.starts)
    }
    return {
        "status": run.header.status,
        "iteration": run.iteration,
        "seconds": round(float(last.get("seconds", 0)), 2),
        "bellman_solves": int(last.get("bellman_solves", 0)),
        "payoff": payoff,
        "errors": {name: _number(last.get(name)) for name in ERRORS},
        "gap": _number(last.get("gap")),
        "failed_solves": int(sum(run.history.get("failed_solves", ()))),
        "reason": run.header.reason,
        "warnings": [*run.header.warnings, *run.notices],
        **run.header.findings,
    }


def _number(value: float | None) -> float | None:
    """JSON has neither NaN nor infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
