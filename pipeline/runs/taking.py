"""The right to write to a store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from model_specs import InputError
from model_specs.schema import Source
from pipeline.runs.headers import reopened, resumed_settings
from pipeline.runs.opening import ended_driver, model_of, open_run, refuse_queued
from pipeline.runs.sweeps.planning import resumed_plan
from pipeline.store.lock import Lock
from pipeline.store.packing import is_packed
from pipeline.store.reading import read_header
from pipeline.store.records import Run, Status
from pipeline.store.writing import Writer


@contextmanager
def taken(
    path: Path, changes: Mapping[str, Any], *, keep_limits: bool, status: Status = "running"
) -> Iterator[tuple[Run, Writer]]:
    """The store as it stands, and the right to write to it with these settings changed."""
    if is_packed(path):
        raise InputError(
            f"{path}: is one calibration of a sweep. Resume the sweep, or unzip this file into a "
            "new folder and resume that."
        )
    read_header(path)  # whatever else is there must not get a lock file
    with Lock(path, ended_driver(path)) as lock:
        run = open_run(path)
        refuse_queued(run)
        if source := run.header.model.get("source"):
            Source(**source).check()
        header = reopened(run.header, status)
        if not header.sweep:
            settings = resumed_settings(model_of(run), run, changes, keep_limits=keep_limits)
            header = replace(header, settings=settings.model_dump(mode="json"))
        elif not keep_limits:
            header = replace(header, sweep=resumed_plan(run, changes))
        yield run, Writer(path, header, lock, run.checkpoint_name)
