"""One sitting of a run: take the store, get workers, loop, and record how it ended."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

from model_specs import InputError
from model_specs.loading import model_from_table
from model_specs.schema import ModelSpec
from pipeline.cluster.choice import Where
from pipeline.errors import RunError
from pipeline.families import family_for, settings_for
from pipeline.history import latest
from pipeline.loop import Loop, Observer
from pipeline.progress import Progress
from pipeline.settings import MAX_ITERATIONS, Settings
from pipeline.store.lock import Lock
from pipeline.store.reading import read_header, read_run
from pipeline.store.records import Header, Run, Status, checkpoint_name
from pipeline.store.writing import Writer, create_store


def new_header(model: ModelSpec, changes: Mapping[str, Any]) -> Header:
    """Checks the settings."""
    settings = settings_for(model, {**model.solver, **changes})
    settings.check_installed()
    return Header(
        model.model_dump(mode="json"), settings.model_dump(mode="json"), list(model.types)
    )


def drive(
    path: Path,
    changes: Mapping[str, Any],
    where: Where,
    *,
    new: Header | None = None,
    progress: bool = True,
    stop: Event | None = None,
    observers: Sequence[Observer] = (),
) -> Run:
    """Continue the run in `path`, which is first created if `new` is given."""
    if new is not None:
        create_store(path, new)
    display = Progress(read_header(path).types, enabled=progress)
    with Lock(path) as lock:
        run = read_run(path)
        model = model_from_table(run.header.model)
        settings = _resumed_settings(model, run, changes, is_new=new is not None)
        for notice in run.notices:
            display.say(notice, style="yellow")

        header = Header(run.header.model, settings.model_dump(mode="json"), run.header.types)
        last = run.checkpoint
        writer = Writer(
            path, header, lock, checkpoint_name(last.iteration, last.final) if last else ""
        )
        try:
            with where.open(path) as pool:
                for line in pool.directions():
                    display.say(line)
                writer.update(replace(header, dashboard=pool.dashboard))
                with display.compiling():
                    family = family_for(model, settings)
                    family.compile()
                loop = Loop(family, pool, writer, stop or Event(), [display, *observers])
                verdict = loop.run(last)
        except BaseException as error:
            with suppress(RunError):
                if isinstance(error, KeyboardInterrupt):
                    writer.update(replace(header, status="stopped", reason="it was interrupted"))
                else:
                    writer.update(replace(header, status="failed", reason=str(error)))
            raise
        run = read_run(path)
        warnings = family.warnings(latest(run.history)) if run.history else []
        status: Status = "converged" if verdict.converged else "stopped"
        writer.update(replace(header, status=status, reason=verdict.reason, warnings=warnings))
        return replace(run, header=writer.header)


def _resumed_settings(
    model: ModelSpec, run: Run, changes: Mapping[str, Any], *, is_new: bool
) -> Settings:
    stored = settings_for(model, run.header.settings)
    values = stored.model_dump()
    # A limit that has had its effect does not stop the resume as well.
    if not is_new and run.iteration >= stored.max_iterations:
        more = Settings.model_fields["max_iterations"].default
        values["max_iterations"] = min(run.iteration + more, MAX_ITERATIONS)
    if not is_new and run.iteration:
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
