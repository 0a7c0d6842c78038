"""A stored run, with what SLURM knows of the job that it may be waiting for."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from model_specs import InputError
from model_specs.catalog.loading import model_from_table
from model_specs.schema import ModelSpec
from pipeline.cluster import commands
from pipeline.store.lock import holding_job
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
    """A queued run counts as stopped only once its job is known to be gone."""
    run = read_run(path)
    if run.header.status == "running" and (job := ended_driver(path)):
        run = read_run(path)  # it may have ended in good order
        if run.header.status == "running":
            return _stopped(run, f"SLURM job {job} ended without warning")
    if not _waits_for_another_job(run):
        return run
    job, cluster = run.header.job, _cluster(path)
    try:
        found = commands.find(job, cluster) if job else None
    except commands.NoSlurm:  # the store was copied from the cluster
        return _stopped(run, f"it was queued as SLURM job {job}, but this machine has no SLURM")
    except RunError as error:
        return _noting(run, f"SLURM did not say whether job {job} is still queued ({error}).")
    if found is None:
        run = read_run(path)  # the job may have taken it up since
        if run.header.status == "queued" and run.header.job == job:
            return _stopped(run, f"SLURM job {job} ended before it took up the run")
    elif found.reason == "JobHeldUser":
        release = " ".join(["scontrol", *commands.on(cluster), "release", job])
        return _noting(run, f"Job {job} is held, and starts only after `{release}`.")
    return run


def ended_driver(path: Path) -> str:
    """The job that `submit` made, if it still holds the lock but has left the queue."""
    job = holding_job(path)
    if job.isdigit() and job != os.environ.get("SLURM_JOB_ID"):
        from pipeline.cluster.scripts import folder_of  # it imports Dask

        with suppress(RunError):  # then the lock lapses by itself
            is_ours = (folder_of(path.resolve()) / f"driver-{job}.log").exists()
            return job if is_ours and commands.find(job, _cluster(path)) is None else ""
    return ""


def refuse_queued(run: Run) -> None:
    """Before writing to a run that `open_run` gave."""
    if _waits_for_another_job(run):
        job = run.header.job
        cancel = " ".join(["scancel", *commands.on(_cluster(run.path)), job])
        refusal = f"SLURM job {job} is queued to write to it. Wait for it, or run `{cancel}`."
        raise InputError("\n".join([f"{run.path}: {refusal}", *run.notices]))


def model_of(run: Run) -> ModelSpec:
    arrays = run.header.model_arrays or read_model_arrays(run.path)
    return model_from_table({**run.header.model, **arrays})


def _waits_for_another_job(run: Run) -> bool:
    return run.header.status == "queued" and run.header.job != os.environ.get("SLURM_JOB_ID")


def _cluster(path: Path) -> str:
    """Where the run's job was sent, whatever this shell's variables say."""
    from pipeline.cluster.scripts import DRIVER_COPY, cluster_of, folder_of  # it imports Dask

    try:
        return cluster_of((folder_of(path.resolve()) / DRIVER_COPY).read_text())
    except OSError:
        return ""


def _stopped(run: Run, reason: str) -> Run:
    return replace(run, header=replace(run.header, status="stopped", reason=reason))


def _noting(run: Run, notice: str) -> Run:
    return replace(run, notices=(*run.notices, notice))
