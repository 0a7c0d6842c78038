"""The tasks of a finite program. One iteration makes many sweeps, since each is so cheap."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.finite.bellman import Bellman
from tasks.finite.methods import STEPS
from tasks.finite.settings import FiniteSettings
from tasks.job import Job, Measures

FiniteJob = Job[Bellman, FiniteSettings]
SWEEPS = {"policy-iteration": 20, "value-iteration": 2000, "real-time": 200}
MOST_PRODUCTS = 5e8  # in the sweeps of one iteration, so that a large model has checkpoints too


@dataclass(frozen=True)
class FiniteState:
    """By state."""

    values: Floats
    pairs: Ints
    lower: Floats
    upper: Floats
    errors: Floats


def set_up(job: FiniteJob) -> None:
    """There is nothing to prepare."""


def iterate(job: FiniteJob, values: Floats | None) -> tuple[FiniteState, Measures]:
    """From these values, or from zero. The last sweep checks the values that are returned."""
    bellman, settings, rng = job.model, job.settings, job.random("paths")
    affordable = max(10, int(MOST_PRODUCTS / bellman.transition.nnz))
    sweep = bellman.sweep(np.zeros(bellman.states) if values is None else values)
    for _ in range(settings.sweeps or min(SWEEPS[settings.method], affordable)):
        sweep = bellman.sweep(STEPS[settings.method](bellman, sweep, rng))
        job.tally.solves += bellman.states
        if sweep.errors.max() <= settings.tolerance(bellman.beta):
            break
    lower, upper = bellman.bounds(sweep)
    return FiniteState(sweep.values, sweep.pairs, lower, upper, sweep.errors), {
        "estimate": sweep.values[bellman.shown],
        "lower": lower[bellman.shown],
        "upper": upper[bellman.shown],
        "global_l2": np.hypot.reduce(sweep.errors) / np.sqrt(bellman.states),
        "global_max": sweep.errors.max(),
        "residual_max": np.abs(sweep.residuals).max(),
        "width": (upper - lower).max(),
        "points": bellman.states,
    }
