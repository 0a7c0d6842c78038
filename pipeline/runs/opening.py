"""A stored run, with what SLURM knows of the job that it may be waiting for."""

from dataclasses import replace
from pathlib import Path

from model_specs.catalog.loading import model_from_table
from model_specs.schema import ModelSpec
from pipeline.cluster import commands
from pipeline.store.reading import read_model_arrays, read_run
from pipeline.store.records import Run
from tasks.errors import RunError


def open_run(path: Path) -> Run:
    run = read_run(path)
    if run.header.status != "queued" or not _has_left_the_queue(run.header.job):
        return run
    run = read_run(path)  # the job may have taken it up since
    if run.header.status != "queued":
        return run
    reason = f"SLURM job {run.header.job} ended before it took up the run"
    return replace(run, header=replace(run.header, status="stopped", reason=reason))


def model_of(run: Run) -> ModelSpec:
    return model_from_table({**run.header.model, **read_model_arrays(run.path)})


def _has_left_the_queue(job: str) -> bool:
    try:
        return not commands.is_listed(job)
    except RunError:  # no SLURM here: the store was copied from the cluster
        return True
