"""A stored run, with what SLURM knows of the job that it may be waiting for."""

from dataclasses import replace
from pathlib import Path

from model_specs.catalog.loading import model_from_table
from model_specs.schema import ModelSpec
from pipeline.cluster import commands
from pipeline.store.packing import is_packed, read_packed
from pipeline.store.reading import read_model_arrays, read_run
from pipeline.store.records import Run
from pipeline.store.sweeps import read_outcomes
from tasks.errors import RunError


def open_run(path: Path) -> Run:
    if is_packed(path):
        return read_packed(path)
    run = _with_its_job(path)
    return replace(run, outcomes=read_outcomes(path, run.header)) if run.header.sweep else run


def _with_its_job(path: Path) -> Run:
    run = read_run(path)
    if run.header.status != "queued" or not _has_left_the_queue(run.header.job):
        return run
    run = read_run(path)  # the job may have taken it up since
    if run.header.status != "queued":
        return run
    reason = f"SLURM job {run.header.job} ended before it took up the run"
    return replace(run, header=replace(run.header, status="stopped", reason=reason))


def model_of(run: Run) -> ModelSpec:
    arrays = run.header.model_arrays or read_model_arrays(run.path)
    return model_from_table({**run.header.model, **arrays})


def _has_left_the_queue(job: str) -> bool:
    try:
        return not commands.is_listed(job)
    except RunError:  # no SLURM here: the store was copied from the cluster
        return True
