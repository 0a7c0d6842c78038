"""One sitting of a run: take the store, get workers, loop, and record how it ended."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from model_specs import InputError
from model_specs.schema import ModelSpec
from pipeline.cluster.choice import Where
from pipeline.engine.loop import Loop, Observer
from pipeline.families.choice import family_for, settings_for
from pipeline.output.dashboard import LivePage
from pipeline.output.progress import Progress
from pipeline.runs.opening import model_of, open_run, refuse_queued
from pipeline.store.history import latest
from pipeline.store.lock import Lock
from pipeline.store.reading import read_header, read_run
from pipeline.store.records import Header, Run, Status, checkpoint_name
from pipeline.store.writing import Writer, create_store, refuse_existing
from tasks.errors import RunError
from tasks.settings import MAX_ITERATIONS, Settings


def new_header(model: ModelSpec, changes: Mapping[str, Any]) -> Header:
    """Checks the model and the settings."""
    settings = settings_for(model, {**model.solver, **changes})
    settings.check_installed()
    # Some mistakes show only once the model is prepared, and some settings are chosen then.
    settings = family_for(model, settings).settings
    return Header(
        model.model_dump(mode="json"),
        settings.model_dump(mode="json"),
        list(model.type_names),
        headings=list(model.headings),
        model_arrays=model.large_arrays(),
    )


@contextmanager
def taken(
    path: Path, changes: Mapping[str, Any], *, keep_limits: bool, status: Status = "running"
) -> Iterator[tuple[Run, Writer]]:
    """The store as it stands, and the right to write to it with these settings changed."""
    read_header(path)  # whatever else is there must not get a lock file
    with Lock(path) as lock:
        run = open_run(path)
        refuse_queued(run)
        model = model_of(run)
        model.check_source()
        settings = _resumed_settings(model, run, changes, keep_limits=keep_limits)
        stored = settings.model_dump(mode="json")
        header = Header(
            run.header.model, stored, run.header.types, status, headings=run.header.headings
        )
        last = run.checkpoint
        newest = checkpoint_name(last.iteration, last.final) if last else ""
        yield run, Writer(path, header, lock, newest)


def drive(
    path: Path,
    changes: Mapping[str, Any],
    where: Where,
    *,
    new: Header | None = None,
    keep_limits: bool = False,
    progress: bool = True,
    stop: Event | None = None,
    observers: Sequence[Observer] = (),
) -> Run:
    """Continue the run in `path`, which is first created if `new` is given."""
    if new is not None:
        refuse_existing(path)
    where.check(path)
    if new is not None:
        create_store(path, new)
    with taken(path, changes, keep_limits=keep_limits or new is not None) as (run, writer):
        header = writer.header
        model, display = model_of(run), Progress(header.types, enabled=progress)
        for notice in run.notices:
            display.say(notice, style="yellow")
        told: list[str] = []
        try:
            with display.compiling():
                family = family_for(model, settings_for(model, header.settings))
            with where.open(path, is_quick=family.is_quick) as pool:
                for line in pool.directions():
                    display.say(line)
                pool.say, told = partial(display.say, style="yellow"), pool.notices
                writer.update(replace(header, directions=pool.directions()))
                with display.compiling():
                    family.compile()
                page = LivePage(pool, family, header.types, path.name)
                loop = Loop(family, pool, writer, stop or Event(), [display, page, *observers])
                verdict = loop.run(run.checkpoint)
        except BaseException as error:
            header = replace(header, warnings=told)
            with suppress(RunError):
                if isinstance(error, KeyboardInterrupt):
                    writer.update(replace(header, status="stopped", reason="it was interrupted"))
                else:
                    writer.update(replace(header, status="failed", reason=str(error)))
            raise
        run = read_run(path)
        if last := latest(run.history):
            header = replace(header, warnings=family.warnings(last), findings=family.findings(last))
        header = replace(header, warnings=[*header.warnings, *told])
        status: Status = "converged" if verdict.converged else "stopped"
        writer.update(replace(header, status=status, reason=verdict.reason))
        return replace(run, header=writer.header)


def _resumed_settings(
    model: ModelSpec, run: Run, changes: Mapping[str, Any], *, keep_limits: bool
) -> Settings:
    stored = settings_for(model, run.header.settings)
    values = stored.model_dump()
    # A limit that has had its effect does not stop the resume as well.
    if not keep_limits and run.iteration >= stored.max_iterations:
        more = Settings.model_fields["max_iterations"].default
        values["max_iterations"] = min(run.iteration + more, MAX_ITERATIONS)
    if not keep_limits and run.iteration:
        values["max_seconds"] = None
    settings = settings_for(model, {**values, **changes})
    for key in settings.fixed:
        if getattr(settings, key) != getattr(stored, key):
            raise InputError(
                f"solver.{key}: this run has {getattr(stored, key)!r}, which a resume cannot "
                "change. Start a new run."
            )
    settings.check_installed()
    return settings
