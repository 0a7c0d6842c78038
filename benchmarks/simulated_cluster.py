"""A real Dask scheduler on loopback, with workers that only wait, on a clock of its own.

The clock runs while the scheduler or its client computes, and jumps ahead when all wait. So the
times are those of the schedule and the scheduler, whatever else the machine does. The workers
share this process, but their own computing is not counted: each stands for a core elsewhere.
"""

import asyncio
import gc
import heapq
import logging
import pickle
import random
import selectors
import sys
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from contextlib import ExitStack, asynccontextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar
from unittest.mock import patch

import dask
from distributed import Client, Scheduler
from distributed.batched import BatchedSend
from distributed.comm import connect
from distributed.utils import silence_logging_cmgr
from distributed.versions import get_versions
from tornado.ioloop import IOLoop

from pipeline.cluster.pool import SCHEDULER_CONFIG

BYTES_A_SECOND = 1e9  # assumed of each worker's connection
TASK_SECONDS = 1e-3  # of a worker's own, for each task
FETCH_SECONDS = 1e-3  # of each end, for each request for results
UNWATCHED = {  # there are no heartbeats, and the machine's own health is beside the point
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.tick.interval": "1h",
    "distributed.admin.system-monitor.interval": "1h",
}
IS_WORKER = ContextVar("is_worker", default=False)
Value = TypeVar("Value")


@dataclass(frozen=True)
class Cost:
    """Of one task."""

    seconds: float
    size: int = 0  # of its result, pickled
    packing: float = 0.0  # seconds to pickle that
    unpacking: float = 0.0
    believed_size: int = 0  # what a worker tells the scheduler

    @property
    def sending(self) -> float:
        return self.packing + self.size / BYTES_A_SECOND


class Clock(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._ahead, self._paused_at = 0.0, None
        clock = self

        class Impatient(selectors.DefaultSelector):
            def select(self, timeout: float | None = None) -> Any:
                events = super().select(0)  # loopback delivers as it sends
                if not events:
                    clock.spend(timeout or 0)
                return events

        super().__init__(Impatient())

    def time(self) -> float:
        return self._paused_at or self._ahead + time.thread_time()

    def spend(self, seconds: float) -> None:
        """As if the scheduler's process had computed for that long."""
        self._ahead += seconds

    def call_soon(self, callback: Callable[..., Any], *arguments: Any, context: Any = None) -> Any:
        return super().call_soon(self._call, callback, *arguments, context=context)

    def run_in_executor(self, executor: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """The clock would not count another thread's work, nor wait for it."""
        done = self.create_future()
        done.set_result(function(*arguments))
        return done

    def _call(self, callback: Callable[..., Any], *arguments: Any) -> None:
        if not IS_WORKER.get():
            callback(*arguments)
            return
        self._paused_at = now = self.time()
        try:
            callback(*arguments)
        finally:
            self._ahead, self._paused_at = now - time.thread_time(), None


def simulate(main: Callable[[Clock], Coroutine[Any, Any, Value]]) -> Value:
    """Runs `main` with Dask and Tornado on the simulated clock."""
    with asyncio.Runner(loop_factory=Clock) as runner, ExitStack() as stack:
        clock, thread = runner.get_loop(), threading.get_ident()

        def now(*_: object) -> float:
            """A real cluster in another thread would wait for ever if its clock jumped."""
            return clock.time() if threading.get_ident() == thread else time.time()

        stack.enter_context(dask.config.set(SCHEDULER_CONFIG))
        stack.enter_context(dask.config.set(UNWATCHED))
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        stack.enter_context(patch.object(IOLoop, "time", now))
        for name, module in list(sys.modules.items()):
            if name.startswith("distributed.") and vars(module).get("time") is time.time:
                stack.enter_context(patch.object(module, "time", now))
        # Garbage is collected as by the command, and the recordings are not searched for any.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        stack.callback(gc.unfreeze)
        gc.set_threshold(50_000)
        gc.freeze()
        return runner.run(main(clock))


class WaitingWorker:
    """Speaks to the scheduler as a worker of one thread does. It sends no heartbeats."""

    def __init__(
        self, number: int, costs: Mapping[Any, Cost], peers: Mapping[str, "WaitingWorker"]
    ) -> None:
        self.address = f"tcp://127.0.0.1:{number + 1}"  # only a name: nothing connects to it
        self._costs, self._peers, self._clock = costs, peers, asyncio.get_running_loop()
        self._random = random.Random(number)
        self._arrivals: dict[Any, float] = {}  # when each result is here
        self._assigned: dict[Any, dict[str, Any]] = {}  # tasks that have not begun
        self._ready: list[tuple[Any, float, Any]] = []
        self._free_at = self._sent_at = 0.0
        self._is_computing = False
        self._stream = BatchedSend(interval="2ms")

    async def serve(self, scheduler: str) -> None:
        IS_WORKER.set(True)
        comm = await connect(scheduler, deserialize=False)
        metrics = {
            "bandwidth": {"total": BYTES_A_SECOND, "workers": {}, "types": {}},
            "digests_total_since_heartbeat": {},
            "spilled_bytes": {"memory": 0, "disk": 0},
            "memory": 0,
        }
        hello = {"resources": {}, "services": {}, "extra": {}}
        hello |= dict.fromkeys(("address", "name", "server_id", "stimulus_id"), self.address)
        hello |= dict.fromkeys(("now", "memory_limit", "local_directory", "nanny"))
        hello |= {"status": "running", "nthreads": 1, "metrics": metrics, "reply": False}
        try:
            await comm.write({"op": "register-worker", "versions": get_versions(), **hello})
            await comm.read()
            self._stream.start(comm)
            while True:
                for message in await comm.read():
                    self._handle(message)
        finally:
            self._stream.abort()
            comm.abort()

    def _handle(self, message: dict[str, Any]) -> None:
        if message["op"] == "compute-task":
            self._assigned[message["key"]] = message
            ready_at = self._fetch(message["who_has"])
            self._clock.call_at(ready_at, self._make_ready, message, ready_at)
        elif message["op"] == "steal-request":
            state = "ready" if self._assigned.pop(message["key"], None) else "executing"
            self._stream.send({**message, "op": "steal-response", "state": state})
        elif message["op"] in ("free-keys", "remove-replicas"):
            for key in message["keys"]:
                self._arrivals.pop(key, None)
                if message["op"] == "remove-replicas":
                    self._tell("release-worker-data", key=key)

    def _fetch(self, holders: Mapping[Any, list[str]]) -> float:
        """When these results will be here. A worker sends to one other at a time."""
        now, wanted = self._clock.time(), defaultdict(list)
        for key in holders:
            if key not in self._arrivals:
                wanted[self._random.choice(holders[key])].append(key)
        arrival = now
        for address, keys in wanted.items():
            peer, costs = self._peers[address], [self._costs[key] for key in keys]
            peer._sent_at = max(peer._sent_at, now) + FETCH_SECONDS + sum(c.sending for c in costs)
            arrival = max(arrival, peer._sent_at) + FETCH_SECONDS + sum(c.unpacking for c in costs)
            self._arrivals |= dict.fromkeys(keys, arrival)
            self._clock.call_at(arrival, lambda keys=keys: self._tell("add-keys", keys=keys))
        return max([now, *(self._arrivals[key] for key in holders)])

    def _make_ready(self, task: dict[str, Any], ready_at: float) -> None:
        heapq.heappush(self._ready, (task["priority"], ready_at, task["key"]))
        self._begin_next()

    def _begin_next(self) -> None:
        while self._ready and not self._is_computing:
            _, ready_at, key = heapq.heappop(self._ready)
            if task := self._assigned.pop(key, None):
                # Not from now: a busy scheduler delays this call, but would not delay a worker.
                start, self._is_computing = max(self._free_at, ready_at), True
                self._free_at = start + TASK_SECONDS + self._costs[key].seconds
                self._clock.call_at(self._free_at, self._finish, task, start)

    def _finish(self, task: dict[str, Any], start: float) -> None:
        self._arrivals[task["key"]], self._is_computing = self._free_at, False
        self._tell(
            "task-finished",
            key=task["key"],
            run_id=task["run_id"],
            status="OK",
            nbytes=self._costs[task["key"]].believed_size,
            type=pickle.dumps(object),
            typename="object",
            metadata={},
            thread=0,
            startstops=[{"action": "compute", "start": start, "stop": self._free_at}],
        )
        self._begin_next()

    def _tell(self, operation: str, **fields: Any) -> None:
        if not self._stream.closed():
            self._stream.send({"op": operation, "stimulus_id": operation, **fields})


@asynccontextmanager
async def waiting_cluster(workers: int, costs: Mapping[Any, Cost]) -> AsyncIterator[Client]:
    """Inside `simulate`. Each task takes what `costs` has under its key."""
    peers: dict[str, WaitingWorker] = {}
    serving = []
    local = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(dashboard=False, **local) as scheduler:
        try:
            for number in range(workers):
                worker = WaitingWorker(number, costs, peers)
                peers[worker.address] = worker
                serving.append(asyncio.create_task(worker.serve(scheduler.address)))
                while worker.address not in scheduler.workers:
                    if serving[-1].done():
                        serving[-1].result()
                    await asyncio.sleep(0.001)
            async with Client(scheduler.address, asynchronous=True) as client:
                yield client
        finally:
            for task in serving:
                task.cancel()
            await asyncio.gather(*serving, return_exceptions=True)
            while scheduler.workers:  # it would otherwise call on their addresses as it closes
                await asyncio.sleep(0.1)
