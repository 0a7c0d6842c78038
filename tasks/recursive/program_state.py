"""What one iteration of a dynamic program hands to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.job import Job
from tasks.recursive.program import Program, ValueFunction
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Places

ProgramJob = Job[Program, ProgramSettings]


class Phase(NamedTuple):
    age: int = 0  # iterations on this domain
    is_ergodic: bool = False  # whether the domain is the ergodic set, or the box
    has_settled: bool = False


@dataclass(frozen=True)
class ProgramState:
    values: ValueFunction
    inputs: Floats  # (n, dimension), which all shocks share
    added: Ints
    controls: Floats  # (shock, n, control), from which the next solves start
    held_out: Floats  # states for the errors
    eigenvalues: Floats
    phase: Phase


def places_at(job: ProgramJob, states: Floats, kind: int | None = None) -> Places:
    """With this shock, or with each in turn."""
    turns = np.arange(len(states)) % len(job.model.space.types)
    return Places(turns if kind is None else np.full(len(states), kind), states)


def value_range(state: ProgramState) -> float:
    """Of the value over the domain. Errors are relative to it."""
    values = state.values.gp.mean(state.values.gp.inputs)
    return max(float(np.ptp(values)), 1e-9 * float(np.abs(values).max()), 1e-300)
