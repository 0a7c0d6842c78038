"""A sweep as plain data, as text, and as lines of progress."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.output.numbers import ROUNDINGS, aligned, rounded
from pipeline.output.progress import Progress
from pipeline.store.packing import file_of
from pipeline.store.records import Header, Outcome, Run
from pipeline.store.sweeps import design_of

LISTED = 40  # calibrations in the text
UNDER_WAY = ("waiting", "unfinished")


def summarize_sweep(run: Run) -> dict[str, Any]:
    summaries = [outcome.summary for outcome in run.outcomes]
    calibrations = [
        {**o.summary, "parameters": p, "status": o.status, "reason": o.reason, "file": file_of(n)}
        for n, (p, o) in enumerate(zip(design_of(run.header), run.outcomes, strict=True))
    ]
    warned = sum(bool(summary.get("warnings")) for summary in summaries)
    own = [f"{warned} calibrations have warnings of their own: see the report."] if warned else []
    return {
        "status": run.header.status,
        "reason": run.header.reason,
        "counts": dict(Counter(outcome.status for outcome in run.outcomes)),
        "seconds": round(sum(summary.get("seconds", 0) for summary in summaries), 2),
        "bellman_solves": sum(summary.get("bellman_solves", 0) for summary in summaries),
        "failed_solves": sum(summary.get("failed_solves", 0) for summary in summaries),
        "warnings": [*run.header.warnings, *run.notices, *own],
        "calibrations": calibrations,
    }


def counted(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    listed = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    return f"{len(outcomes)} calibrations: {listed}"


def named(parameters: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={_short(value)}" for name, value in parameters.items())


def _short(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())[:60]


def positions(values: Sequence[Any]) -> tuple[np.ndarray, list[str]]:
    """On an axis, with the ticks' labels if the values are no numbers."""
    if not isinstance(values[0], str):
        return np.array(values, float), []
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    return np.array([places[value] for value in values], float), list(map(_short, places))


def end_types(header: Header) -> list[str]:
    return list(dict.fromkeys((header.types[0], header.types[-1])))


def payoff_text(outcome: Outcome, kind: str) -> str:
    payoff = outcome.summary.get("payoff", {}).get(kind, {})
    if payoff.get("estimate") is None:
        return ""
    estimate, lower, upper = (rounded(payoff[key], way) for key, way in ROUNDINGS.items())
    return estimate if lower == upper == "none" else f"{estimate} [{lower}, {upper}]"


def sweep_rows(run: Run) -> list[list[str]]:
    """With a heading."""
    design, kinds = design_of(run.header), end_types(run.header)
    return [[*design.parameters, "Status", *(f"{kind}: estimate [bounds]" for kind in kinds)]] + [
        [*map(_short, values.values()), outcome.status, *(payoff_text(outcome, k) for k in kinds)]
        for values, outcome in zip(design, run.outcomes, strict=True)
    ]


def troubles(run: Run) -> list[str]:
    """Why each calibration that has ended did not converge."""
    return [
        f"{named(values)} ({outcome.status}): {outcome.reason}"
        for values, outcome in zip(design_of(run.header), run.outcomes, strict=True)
        if outcome.status not in ("converged", *UNDER_WAY)
    ]


def sweep_lines(run: Run) -> list[str]:
    summary, reasons = summarize_sweep(run), troubles(run)
    reason = f": {summary['reason']}" if summary["reason"] else ""
    lines = [f"{summary['status'].capitalize()}{reason}", f"{counted(run.outcomes)}."]
    lines += aligned(sweep_rows(run)[: 1 + LISTED])
    lines += reasons[:LISTED]
    if len(run.outcomes) > LISTED:
        lines.append(f"Those are the first {LISTED}. `dyninc report` and --json give all.")
    return [*lines, f"{summary['bellman_solves']:,} solves ({summary['failed_solves']} failed)."]


class SweepProgress:
    """A line for each turn of a calibration."""

    def __init__(self, display: Progress, header: Header) -> None:
        self._display, self._kinds = display, end_types(header)
        self._names = [named(values) for values in design_of(header)]

    def __call__(self, number: int, outcomes: Sequence[Outcome]) -> None:
        outcome, done = outcomes[number], sum(o.status not in UNDER_WAY for o in outcomes)
        payoffs = [f"{k} {text}" for k in self._kinds if (text := payoff_text(outcome, k))]
        stands: str = outcome.status
        if stands in UNDER_WAY:
            stands = f"iteration {outcome.summary.get('iteration', 0)}"
        self._display.say(
            "  ".join([f"{done}/{len(outcomes)}", self._names[number], stands, *payoffs]),
            style=None if outcome.status in ("converged", *UNDER_WAY) else "yellow",
        )
