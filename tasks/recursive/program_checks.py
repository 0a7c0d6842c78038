"""The tasks that measure a dynamic program's errors, at held-out states and on paths."""

import numpy as np

from tasks.arrays import stream
from tasks.job import Measures
from tasks.recursive import ergodic
from tasks.recursive.evaluation import decide, euler_errors
from tasks.recursive.maximize import Decisions
from tasks.recursive.program import Future
from tasks.recursive.program_state import ProgramJob, ProgramState, places_at, value_range
from tasks.recursive.space import Places
from tasks.tally import TooManyFailures

EULER_SAMPLES = 16
PATHS, PATH_LENGTH = 8, 24


def _errors_at(
    job: ProgramJob, old: ProgramState, new: ProgramState, places: Places, decisions: Decisions
) -> dict[str, float]:
    values, scale, solved = new.values(places), value_range(new), decisions.solved
    change, sample = np.abs(values - old.values(places)) / scale, np.flatnonzero(solved)
    if not len(sample):
        raise TooManyFailures(job.tally)
    sample = sample[:: -(-len(sample) // EULER_SAMPLES)]
    euler = euler_errors(
        job.model, Future(job.model, new.values), places[sample], decisions[sample], job.tally
    )
    residuals = np.abs(decisions.value - values)[solved] / scale
    return {
        "l2": float(np.sqrt(np.mean(change**2))),
        "max": float(change.max()),
        "residual": float(residuals.mean()),
        "residual_max": float(residuals.max()),
        "euler": float(np.fmax.reduce(euler)),
        "slack": float(decisions.violation[solved].max()),
    }


def check_held_out(
    job: ProgramJob, old: ProgramState, fitted: tuple[ProgramState, Measures]
) -> Measures:
    new = fitted[0]
    places = places_at(job, new.held_out)
    guess = np.tile(np.median(new.controls, axis=(0, 1)), (len(places), 1))
    found = _errors_at(
        job,
        old,
        new,
        places,
        decide(job.model, Future(job.model, new.values), places, job.tally, guess),
    )
    everywhere = Places.every(new.inputs, len(job.model.space.types))
    at_inputs = np.abs(new.values(everywhere) - old.values(everywhere)).max() / value_range(new)
    return {
        "global_l2": found["l2"],
        "global_max": max(found["max"], float(at_inputs)),
        **{name: found[name] for name in ("residual", "residual_max", "euler")},
    }


def check_paths(
    job: ProgramJob, old: ProgramState, fitted: tuple[ProgramState, Measures]
) -> Measures:
    new, rng = fitted[0], stream(job.settings.seed, "paths")
    places, decisions = ergodic.simulate(
        job.model, new.values, job.model.space.starts(PATHS), PATH_LENGTH, rng, job.tally
    )
    found = _errors_at(job, old, new, places, decisions)
    return {f"path_{name}": value for name, value in found.items()}


CHECKS = {"residuals": check_held_out, "simulate": check_paths}
