"""What one iteration of a dynamic program hands to the next."""

from dataclasses import dataclass

import numpy as np

from pipeline.graph import Job
from pipeline.recursive.settings import ProgramSettings
from tasks.arrays import Floats, Ints
from tasks.recursive.program import Program, ValueFunction
from tasks.recursive.space import Places

ProgramJob = Job[Program, ProgramSettings]


@dataclass(frozen=True)
class ProgramState:
    values: ValueFunction
    inputs: Floats  # (n, dimension), which all shocks share
    added: Ints
    controls: Floats  # (shock, n, control), from which the next solves start
    held_out: Floats  # states for the errors
    eigenvalues: Floats
    # The iterations on this domain, whether it is the ergodic set, and whether they have settled.
    phase: Ints


def places_at(job: ProgramJob, states: Floats, kind: int | None = None) -> Places:
    """With this shock, or with each in turn."""
    turns = np.arange(len(states)) % len(job.model.space.types)
    return Places(turns if kind is None else np.full(len(states), kind), states)


def value_range(state: ProgramState) -> float:
    """Of the value over the domain. Errors are relative to it."""
    values = state.values.gp.mean(state.values.gp.inputs)
    return max(float(np.ptp(values)), 1e-9 * float(np.abs(values).max()), 1e-300)
