"""One sitting of a run or a sweep: take the store, get workers, solve, and record how it ended."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from model_specs.schema import ModelSpec
from pipeline.cluster.choice import Where
from pipeline.cluster.pool import Pool
from pipeline.engine.loop import Loop, Observer
from pipeline.engine.runners import OnCluster
from pipeline.families.choice import family_for, settings_for
from pipeline.output.dashboard import LivePage
from pipeline.output.progress import Progress
from pipeline.output.sweep_dashboard import LiveSweep
from pipeline.output.sweeps import SweepProgress
from pipeline.runs.headers import concluded, header_of
from pipeline.runs.opening import model_of
from pipeline.runs.sweeps.dispatch import Dispatcher
from pipeline.runs.taking import taken
from pipeline.starting import loading
from pipeline.store.reading import read_run
from pipeline.store.records import Header, Run
from pipeline.store.writing import Writer, create_store, refuse_existing
from tasks.errors import RunError


def new_header(model: ModelSpec, changes: Mapping[str, Any]) -> Header:
    """Checks the model and the settings."""
    settings = settings_for(model, {**model.solver, **changes})
    settings.check_installed()
    # Some mistakes show only once the model is prepared, and some settings are chosen then.
    return header_of(model, family_for(model, settings).settings)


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
    began: float | None = None,
) -> Run:
    """Continue the run or the sweep in `path`, which is first created if `new` is given.

    `began` is when the caller started to prepare the model, which counts toward `max_seconds`.
    """
    began = began or time.monotonic()
    if new is not None:
        refuse_existing(path)
    where.check(path)
    if new is not None:
        create_store(path, new)
    with taken(path, changes, keep_limits=keep_limits or new is not None) as (run, writer):
        display = Progress(run.header.starts, enabled=progress)
        for notice in run.notices:
            display.say(notice, style="yellow")
        sitting = _Sitting(where, writer, display, stop or Event())
        with sitting.recording_errors():
            run = sitting.sweep(run) if run.header.sweep else sitting.run(run, observers, began)
        writer.update(sitting.with_notices(run.header))
        return replace(run, header=writer.header)


class _Sitting:
    def __init__(self, where: Where, writer: Writer, display: Progress, stop: Event) -> None:
        self.where, self.writer, self.display, self.stop = where, writer, display, stop
        self.header, self.path = writer.header, writer.path
        self._notices: list[str] = []

    def run(self, run: Run, observers: Sequence[Observer], began: float) -> Run:
        model, display = model_of(run), self.display
        with display.compiling():
            family = family_for(model, settings_for(model, self.header.settings))
        spent = time.monotonic() - began
        for line in family.introduction():
            display.say(line)
        with self.where.open(self.path, is_quick=family.is_quick) as pool:
            page = LivePage(pool, family, self.header.starts, self.path.name)
            self._introduce(pool)
            with display.compiling(), loading():
                family.compile()
            runner = OnCluster(pool.client, pool.batches, pool.maintain)
            watching: list[Observer] = [display, page, *observers]
            loop = Loop(family, runner, self.writer, self.stop, watching, spent=spent)
            verdict = loop.run(run.checkpoint)
        run = read_run(self.path)
        return replace(run, header=concluded(self.header, family, run.history, verdict))

    def sweep(self, run: Run) -> Run:
        dispatcher = Dispatcher(self.writer, run.outcomes, self.stop)
        if dispatcher.waiting:
            with self.where.open(self.path) as pool:
                page = LiveSweep(pool, self.header, self.path.name)
                self._introduce(pool)
                with self.display.compiling():
                    dispatcher.compile()
                dispatcher.run(pool, SweepProgress(self.display, self.header), page)
        return replace(run, header=dispatcher.concluded(), outcomes=tuple(dispatcher.outcomes))

    def with_notices(self, header: Header) -> Header:
        return replace(header, warnings=[*header.warnings, *self._notices])

    @contextmanager
    def recording_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            header = replace(self.with_notices(self.header), status="failed", reason=str(error))
            if isinstance(error, KeyboardInterrupt):
                header = replace(header, status="stopped", reason="it was interrupted")
            with suppress(RunError):
                self.writer.update(header)
            raise

    def _introduce(self, pool: Pool) -> None:
        for line in pool.directions():
            self.display.say(line)
        pool.say, self._notices = partial(self.display.say, style="yellow"), pool.notices
        self.writer.update(replace(self.header, directions=pool.directions()))
