"""One period's utilities and payoff, read from a tape."""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats
from tasks.tapes.machine import Tape, run_reports
from tasks.tapes.writing import pruned


class Ranges(NamedTuple):
    utility: Floats  # (2,): truthful
    payoff: Floats  # (2,)
    ceiling: float  # on the payoff, whose maximum may lie between the points of a grid


def part(tape: Tape, reports: slice) -> Tape:
    """The tape of these reports alone. It shares its instructions with the whole."""
    first = tape.first[reports.start : reports.stop + 1]
    return tape._replace(first=first, outputs=tape.outputs[reports])


def without_lies(tape: Tape, parts: slice = slice(None)) -> Tape:
    """With the truthful utility and the payoff alone, and only these of their derivatives."""
    outputs = tape.outputs[..., parts]
    rows, d = np.arange(len(outputs)), outputs.shape[1] - 1
    return pruned(tape, np.stack([outputs[rows, rows % d], outputs[:, -1]], axis=1))


def registers_at(tape: Tape, controls: Floats) -> Floats:
    """At controls (report, k)."""
    registers = np.zeros(len(tape.code))
    run_reports(tape, np.ascontiguousarray(controls), registers)
    return registers


def evaluate(tape: Tape, controls: Floats) -> Floats:
    """(report, formula, value + gradient + Hessian) at controls (report, k)."""
    return registers_at(tape, controls)[tape.outputs]


def truthful(tape: Tape, controls: Floats) -> tuple[Floats, Floats]:
    """Utility and payoff, each (report, value + gradient + Hessian).

    A tape may hold the reports of several periods, one period after the other.
    """
    flows = evaluate(tape, controls)
    if flows.shape[1] == 2:  # it has no lies
        return flows[:, 0], flows[:, 1]
    reports = np.arange(len(controls))
    return flows[reports, reports % (flows.shape[1] - 1)], flows[:, -1]


def flow_ranges(tape: Tape, limits: Floats, grid: Floats) -> Ranges:
    """Within limits (report, k, 2), on a grid of shares of the way from one to the other.

    The grid holds the corners, where an affine utility and a concave payoff have their
    extremes, but for the payoff's maximum. Any tangent bounds that.
    """
    low, high, k = limits[..., 0], limits[..., 1], grid.shape[1]
    menus = (1 - grid[:, None]) * low + grid[:, None] * high
    utility, payoff = np.array([truthful(tape, menu) for menu in menus]).transpose(1, 0, 2, 3)
    levels, slopes = payoff[..., 0], payoff[..., 1 : 1 + k]
    with np.errstate(invalid="ignore"):
        rise = np.maximum(slopes * (high - menus), slopes * (low - menus)).sum(axis=2)
    ceiling = max(np.nanmin(levels + rise, axis=0).max(), levels.max())
    ends = [np.array([flow.min(), flow.max()]) for flow in (utility[..., 0], levels)]
    return Ranges(ends[0], ends[1], float(ceiling))
