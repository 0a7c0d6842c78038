"""The loop that every model family shares: a graph, a checkpoint, and a verdict."""

import math
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any, Protocol, runtime_checkable

import numpy as np
from dask.task_spec import TaskRef
from distributed import KilledWorker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

from pipeline.engine.family import Family, Verdict
from pipeline.engine.graph import Graph, Result
from pipeline.engine.runners import Poll, Runner
from pipeline.store.arrays import Variables
from pipeline.store.history import History, extended, latest, length
from pipeline.store.records import Checkpoint
from pipeline.store.tables import named
from tasks.errors import RunError
from tasks.job import Job
from tasks.tally import Tally, TooManyFailures

MAX_RETRIES = 10  # of one graph, after the scheduler has given it up
STOP_REASON = "it was asked to stop"
PAUSED = Verdict(converged=False, reason="it has not finished yet")


class Observer(Protocol):
    def __call__(self, history: History, state: Any, result: Result, /) -> None:
        """Told of each iteration once it is in the store."""


class Keeper(Protocol):
    def checkpoint(self, history: History, state: Variables, *, final: bool = False) -> None: ...

    def save_failure(self, variables: Variables) -> Path: ...


@runtime_checkable
class Record(Protocol):
    """A named tuple."""

    def _asdict(self) -> dict[str, object]: ...


class Interrupted(Exception):
    """A signal or a time limit ends the run. The iteration under way is given up."""


class ClusterLost(RunError):
    """No fault of the model, so a sweep cannot go on with its other calibrations either."""


@contextmanager
def explaining_the_cluster() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise ClusterLost(
            f"The cluster lacks a package ({error}). Install this release of dyninc for its "
            "scheduler and workers, then resume."
        ) from None
    except (CommClosedError, ClosedClientError, CancelledError, OSError) as error:
        raise ClusterLost(f"Lost the scheduler ({error}). Start it again, then resume.") from None


@dataclass
class Loop:
    family: Family[Any]
    runner: Runner
    writer: Keeper
    stop: Event
    observers: list[Observer]
    pause_after: float = math.inf  # seconds, after which no further iteration begins
    spent: float = 0.0  # of max_seconds: on preparing the model, or before a pause

    def run(self, checkpoint: Checkpoint | None) -> Verdict:
        self._began = time.monotonic()
        self._token = new_token()
        try:
            with explaining_the_cluster():
                return self._iterate(checkpoint)
        except Interrupted as interruption:
            return Verdict(converged=False, reason=str(interruption))
        except TooManyFailures as failures:
            raise RunError(self._save(failures.tally)) from None

    def _iterate(self, checkpoint: Checkpoint | None) -> Verdict:
        family = self.family
        if checkpoint is None:
            first = self._await(self._submit(0, family.start))
            state, history, solves = first.value, {}, first.total.solves
        else:
            state, history = family.restore(checkpoint), checkpoint.history
            solves = int(history["bellman_solves"][-1])
        final = checkpoint is not None and checkpoint.final
        earlier_seconds = float(history["seconds"][-1]) if history else 0.0

        verdict, running = self._next(history, state)
        while verdict is None:
            result = self._await(running)
            state, measures = result.value
            tally = result.total
            solves += tally.solves
            counts = {
                "bellman_solves": solves,
                "rescued_solves": tally.rescued,
                "failed_solves": tally.failed,
                "seconds": earlier_seconds + time.monotonic() - self._began,
            }
            history, final = extended(history, {**measures, **counts}), False
            is_time_up = time.monotonic() - self._began > self.pause_after
            verdict, running = self._next(history, state, is_time_up)  # workers go on as we write
            self.writer.checkpoint(history, family.encode(state))
            for observer in self.observers:
                observer(history, state, result)

        if verdict.converged and not final:
            finishing = self._submit(length(history), lambda graph: family.finish(graph, state))
            if finishing is not None:
                state = self._await(finishing).value
                self.writer.checkpoint(history, family.encode(state), final=True)
        return verdict

    def _next(
        self, history: History, state: Any, is_time_up: bool = False
    ) -> tuple[Verdict | None, Poll | None]:
        """The reason to end here, or else the next iteration, under way."""
        family, number = self.family, length(history) + 1
        verdict = family.judge(latest(history)) if history else None
        if verdict is None and number > family.settings.max_iterations:
            verdict = Verdict(converged=False, reason=f"it reached max_iterations = {number - 1}")
        if verdict is not None or is_time_up:
            return verdict or PAUSED, None
        return None, self._submit(number, lambda graph: family.iterate(graph, state, number))

    def _submit(self, iteration: int, build: Callable[[Graph], TaskRef | None]) -> Poll | None:
        job = Job(self.family.model, self.family.settings, iteration)
        graph = Graph(job, self._token, self.runner.batches())
        last = build(graph)
        if last is None:
            return None
        self._under_way = iteration, build
        return self.runner.submit(graph, last)

    def _await(self, running: Poll | None) -> Result:
        """A scheduler that is not ours may blame a task for its lost workers. We try again."""
        for _ in range(MAX_RETRIES):
            assert running is not None
            try:
                return self._result(running)
            except (KilledWorker, CancelledError):
                self._token = new_token()
                running = self._submit(*self._under_way)
        raise RunError("Workers keep dying in one iteration. Give them more memory, then resume.")

    def _result(self, poll: Poll) -> Result:
        limit = self.family.settings.max_seconds
        while True:
            if self.stop.is_set():
                raise Interrupted(STOP_REASON)
            if limit is not None and self.spent + time.monotonic() - self._began > limit:
                raise Interrupted(f"it reached max_seconds = {limit:g}")
            if (result := poll()) is not None:
                result.total.check(self.family.settings.max_failed_share)
                return result

    def _save(self, tally: Tally) -> str:
        parts = (tally.example or {}).items()
        variables = named(dict(pair for part in parts for pair in _fields(*part)))
        return (
            f"{tally.failed} of {tally.solves} solves failed, which is more than max_failed_share "
            f"allows. The first failing problem is saved in {self.writer.save_failure(variables)}. "
            + self.family.explain_failure(tally.example or {})
        )


def new_token() -> str:
    """Dask leaves eight hexadecimal digits that start with a letter out of a task's name."""
    return "f" + uuid.uuid4().hex[:7]


def _fields(name: str, value: Any) -> list[tuple[str, np.ndarray]]:
    """The arrays in nested named tuples."""
    if not isinstance(value, Record):
        return [(name, np.atleast_1d(value))]
    return [
        pair for key, part in value._asdict().items() for pair in _fields(f"{name}_{key}", part)
    ]
