"""The Python API."""

import os
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distributed import Client

from model_specs import InputError, load_model
from model_specs.loading import model_from_table
from model_specs.schema import ModelSpec
from pipeline.cluster.choice import choose
from pipeline.driver import drive, new_header
from pipeline.families import family_for, settings_for
from pipeline.store.reading import read_run
from pipeline.store.records import Run

StorePath = str | os.PathLike[str]


def solve(
    model: ModelSpec | StorePath,
    store: StorePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: StorePath | None = None,
    progress: bool = True,
    **settings: Any,
) -> Any:
    """Solve a model, with checkpoints in a new `store`, and return its solution.

    Workers start on this machine, or as SLURM jobs with the profile `cluster`. The cluster of
    a `client` is used instead, and left running.
    Other keywords are settings, as for `--set`. Without a store, nothing is kept on disk.
    """
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, ModelSpec):
        raise InputError(f"model: {model!r:.80} is not a model. Give one from load_model.")
    where = choose(workers, None, client, cluster)
    header = new_header(model, settings if seed is None else {**settings, "seed": seed})
    with ExitStack() as stack:
        if store is None:
            if cluster is not None:
                raise InputError("store: a run on SLURM needs one, on a disk that all nodes see.")
            store = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.zarr"
        return _solution(drive(Path(store), {}, where, new=header, progress=progress))


def resume(
    store: StorePath,
    client: Client | None = None,
    *,
    workers: int | None = None,
    cluster: StorePath | None = None,
    progress: bool = True,
    **settings: Any,
) -> Any:
    """Continue from the newest whole checkpoint, with any settings changed."""
    where = choose(workers, None, client, cluster)
    return _solution(drive(Path(store), settings, where, progress=progress))


def load(store: StorePath) -> Any:
    """The solution in a store, finished or not. It starts no worker and writes nothing."""
    return _solution(read_run(Path(store)))


def _solution(run: Run) -> Any:
    for message in (*run.header.warnings, *run.notices):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    model = model_from_table(run.header.model)
    family = family_for(model, settings_for(model, run.header.settings))
    return family.solution(run, family.decode(run.checkpoint.arrays) if run.checkpoint else None)
