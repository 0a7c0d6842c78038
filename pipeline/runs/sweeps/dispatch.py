"""Gives a sweep's calibrations their turns, and stores what comes back.

While calibrations outnumber workers, a turn is one task: its worker runs the graphs by itself,
and the scheduler and the driver have little to do. Once workers are left over, the driver runs
the turns in threads, and their graphs spread over the cluster. The numbers are the same.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any

from distributed import KilledWorker

from model_specs import InputError
from pipeline.cluster.pool import Pool
from pipeline.engine.loop import (
    MAX_RETRIES,
    STOP_REASON,
    ClusterLost,
    explaining_the_cluster,
    new_token,
)
from pipeline.engine.runners import FETCH_SECONDS, POLL_SECONDS, OnCluster
from pipeline.runs.headers import reopened
from pipeline.runs.sweeps.planning import is_finished
from pipeline.runs.sweeps.turns import TURN_SECONDS, Ticket, Turn, prepared, take_turn
from pipeline.store import sweeps
from pipeline.store.packing import file_of, read_packed, with_outcome
from pipeline.store.records import Header, Outcome
from pipeline.store.writing import Writer
from tasks.errors import RunError

MAX_THREADS = 256
AT_ONCE = 32  # turns that are fetched and stored side by side, since that is mostly waiting
DRIVER_SECONDS = 0.1  # that the driver and the scheduler spend on one spread graph
ALWAYS_SPREAD = 8  # so few calibrations cannot overload the driver
SHOW_SHARE = 0.05  # of the driver's time, at most, for rewriting the root arrays


class Dispatcher:
    turn_seconds = TURN_SECONDS
    take_turn: Callable[..., Turn] = staticmethod(take_turn)

    def __init__(self, writer: Writer, outcomes: Sequence[Outcome], stop: Event) -> None:
        assert writer.header.sweep is not None
        self.writer, self.stop, self.plan = writer, stop, writer.header.sweep
        self.outcomes = list(outcomes)
        self.waiting = deque(n for n, o in enumerate(outcomes) if not is_finished(o, self.plan))
        self._running: dict[int, Any] = {}  # a future, of Dask's or of a thread's
        self._returned: SimpleQueue[int] = SimpleQueue()
        self._spent: dict[int, float] = {}
        self._work: dict[int, float] = {}
        self._losses: Counter[int] = Counter()
        self._ending = Event()

    def compile(self) -> None:
        """For the first calibration that can be prepared, so that workers do not race to."""
        for number in self.waiting:
            with suppress(Exception):  # its turn will tell why not
                return prepared(read_packed(self.writer.path / file_of(number))).compile()

    def run(
        self,
        pool: Pool,
        on_turn: Callable[[int, Sequence[Outcome]], None],
        on_show: Callable[[Sequence[Outcome]], None],
    ) -> None:
        polled = show_at = 0.0
        workers, is_shown = 1, False
        with ThreadPoolExecutor(MAX_THREADS) as threads, ThreadPoolExecutor(AT_ONCE) as clerks:
            try:
                with explaining_the_cluster():
                    while (self.waiting or self._running) and not self.stop.is_set():
                        if time.monotonic() - polled > POLL_SECONDS:
                            pool.maintain()
                            workers, polled = max(1, pool.size()), time.monotonic()
                        while self.waiting and len(self._running) < workers:
                            self._start(self.waiting.popleft(), pool, threads)
                        if not is_shown and time.monotonic() > show_at:
                            began, is_shown = time.monotonic(), True
                            self._show()
                            on_show(self.outcomes)
                            show_at = began + (time.monotonic() - began) / SHOW_SHARE
                        ended = self._ended()
                        collecting = [clerks.submit(self._collect, number) for number in ended]
                        wait(collecting)
                        for number, collected in zip(ended, collecting, strict=True):
                            collected.result()
                            on_turn(number, self.outcomes)
                            is_shown = False
                    on_show(self.outcomes)
            finally:
                self._end(threads)

    def concluded(self) -> Header:
        self._show()
        has_ended = all(is_finished(outcome, self.plan) for outcome in self.outcomes)
        header = replace(
            reopened(self.writer.header), sweep=replace(self.plan, has_ended=has_ended)
        )
        count, missed = len(self.outcomes), sum(o.status != "converged" for o in self.outcomes)
        if not has_ended:
            return replace(header, status="stopped", reason=STOP_REASON)
        if missed:
            reason = f"{missed} of {count} calibrations did not converge"
            return replace(header, status="stopped", reason=reason)
        return replace(header, status="converged", reason="every calibration converged")

    def _start(self, number: int, pool: Pool, threads: ThreadPoolExecutor) -> None:
        file, is_new_pass = file_of(number), self.outcomes[number].passes < self.plan.passes
        ticket = Ticket(
            str(self.writer.path / file),
            self.plan.passes,
            self.plan.changes if is_new_pass else None,
            self._spent.get(number, 0.0),
            self.turn_seconds,
        )
        try:
            data = (self.writer.path / file).read_bytes()
        except OSError as error:
            raise RunError(f"{ticket.file}: cannot be read ({error.strerror}).") from None
        future: Any
        if batches := self._share(number, pool.batches()):
            runner = OnCluster(pool.client, lambda: batches)
            future = threads.submit(self.take_turn, ticket, data, runner, self._ending)
        else:
            key = (f"calibration-{new_token()}", number)
            future = pool.client.submit(self.take_turn, ticket, data, key=key)
        self._watch(number, future)

    def _watch(self, number: int, future: Any) -> None:
        self._running[number] = future
        future.add_done_callback(lambda _: self._returned.put(number))

    def _share(self, number: int, workers: int) -> int:
        """Over how many workers to spread a calibration's graphs. None, if that would not pay."""
        unfinished = 1 + len(self.waiting) + len(self._running)
        if unfinished >= min(workers, MAX_THREADS):
            return 0
        # Each graph must keep its workers busy for as long as the driver needs to serve them all.
        can_keep_up = workers * DRIVER_SECONDS <= self._work.get(number, 0.0)
        return -(-workers // unfinished) if can_keep_up or unfinished <= ALWAYS_SPREAD else 0

    def _ended(self) -> list[int]:
        """Calibrations whose turns are over. It waits a moment for the first."""
        numbers: list[int] = []
        with suppress(Empty):
            while len(numbers) < AT_ONCE:
                numbers.append(self._returned.get(not numbers, POLL_SECONDS / 4))
        return numbers

    def _collect(self, number: int) -> None:
        """Store a turn. A calibration that has more to do is the next to get one."""
        future = self._running.pop(number)
        try:
            turn = future.result(timeout=FETCH_SECONDS)
        except TimeoutError:  # it was lost with its worker, and is being taken again
            return self._watch(number, future)
        except (KilledWorker, CancelledError):  # a scheduler that is not ours may blame the task
            self._losses[number] += 1
            if self._losses[number] < MAX_RETRIES:
                return self.waiting.appendleft(number)
            turn = self._failure(
                number, "its workers keep dying. Give them more memory, then resume"
            )
        except ClusterLost:
            raise
        except (InputError, RunError) as error:
            turn = self._failure(number, str(error))
        if turn.data is not None:
            self.writer.replace_file(file_of(number), turn.data)
        self.outcomes[number] = turn.outcome
        spent = self._spent.pop(number, 0.0) + turn.seconds
        self._work.pop(number, None)
        if turn.outcome.status == "unfinished":
            self._spent[number], self._work[number] = spent, turn.work
            self.waiting.appendleft(number)

    def _failure(self, number: int, reason: str) -> Turn:
        outcome = Outcome("failed", reason, self.plan.passes, self.outcomes[number].summary)
        return Turn(outcome, with_outcome(self.writer.path / file_of(number), outcome))

    def _end(self, threads: ThreadPoolExecutor) -> None:
        """Keep the turns that have ended, and those that the driver can cut short."""
        self._ending.set()
        threads.shutdown()
        for number in [number for number, future in self._running.items() if future.done()]:
            with suppress(Exception):  # what ended the sweep is the error to report
                self._collect(number)
        self._running.clear()
        with suppress(RunError):
            self._show()

    def _show(self) -> None:
        self.writer.show(sweeps.results(self.writer.header, self.outcomes))
