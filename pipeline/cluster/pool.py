"""What the loop needs of any cluster."""

import logging
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client
from distributed.utils import silence_logging_cmgr

from model_specs import InputError
from pipeline.cluster.directions import PAGE
from pipeline.cluster.watch import Watch, inspection, refuse_hidden
from tasks.errors import RunError

# For schedulers that we start.
SCHEDULER_CONFIG = {
    # A task is not to blame when wall times or users end its workers, however often.
    "distributed.scheduler.allowed-failures": 50,
    # The scheduler's logs would otherwise grow for 100,000 tasks or more.
    "distributed.scheduler.dashboard.tasks.task-stream-length": 2000,
    "distributed.diagnostics.computations.max-history": 5,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.log-length": 500,
    # Its log of recent messages would keep the state of each iteration that it spans.
    "distributed.admin.low-level-log-length": 0,
    "distributed.admin.large-graph-warning-threshold": "1 GB",
}


class Pool:
    """A cluster that someone else looks after."""

    patience = 600.0  # seconds without any worker before giving up
    has_dashboard = True  # unless we know that it has none
    has_page = False  # of ours, on the dashboard
    is_watched = True  # unless its workers are copies of this process, with no limit on memory

    def __init__(self, client: Client) -> None:
        self.client = client
        self.notices: list[str] = []  # all that the user has been told, for the store
        self._say: Callable[[str], None] = lambda _: None
        self._watch: Watch | None = None
        self._last_seen = time.monotonic()

    @property
    def say(self) -> Callable[[str], None]:
        """Shows a notice. Setting it shows those that were given before."""
        return self._say

    @say.setter
    def say(self, show: Callable[[str], None]) -> None:
        self._say = show
        for notice in self.notices:
            show(notice)

    def tell(self, message: str) -> None:
        """Show a notice to the user, once however often it is given."""
        if message not in self.notices:
            self.notices.append(message)
            self.say(message)

    @property
    def dashboard(self) -> str:
        return str(self.client.dashboard_link or "") if self.has_dashboard else ""

    def directions(self) -> list[str]:
        """How to reach the dashboard."""
        link = re.sub("/status$", f"/{PAGE}", self.dashboard) if self.has_page else self.dashboard
        return [f"Dashboard: {link}"] if link else []

    def refuse_hidden_packages(self) -> None:
        """A cluster that the user started may have a `tasks.py` of theirs on its search path."""
        inspect = inspection()
        for report in (self.client.run_on_scheduler(inspect), *self.client.run(inspect).values()):
            refuse_hidden(report)

    def batches(self) -> int:
        """Into how many tasks a layer of leaves is split."""
        return max(1, self.size())

    def size(self) -> int:
        """The number of tasks that can run at once."""
        return int(sum(self.client.nthreads().values()))

    def maintain(self) -> None:
        """Called every second or so while the loop waits."""
        if self.is_watched:
            self._watch = self._watch or Watch(self.client, self.tell)
            self._watch.look()
        if self.size():
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self.patience:
            raise RunError(f"No worker for {self.patience:.0f} seconds. {self.diagnosis()}")

    def diagnosis(self) -> str:
        return "Start workers on that scheduler, then resume."

    def stop_watching(self) -> None:
        """Leave nothing of ours on a cluster that outlives the run."""
        if self._watch is not None:
            self._watch.close()


@contextmanager
def own_scheduler(stack: ExitStack) -> Iterator[None]:
    """Start a scheduler inside this. Its configuration lasts as long as `stack`."""
    stack.enter_context(dask.config.set(SCHEDULER_CONFIG))
    # A cluster's own silence ends before its last connections do, and those log tracebacks.
    stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")  # it takes another
        yield


@contextmanager
def borrowed_pool(client: Client) -> Iterator[Pool]:
    pool = Pool(client)
    try:
        yield pool
    finally:
        pool.stop_watching()


@contextmanager
def connected_pool(address: str) -> Iterator[Pool]:
    try:
        if not re.fullmatch(r"((tcp|tls|wss?|ucxx?)://)?[^/\s]+:\d+", address):
            raise ValueError("it has no host and port")
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler: cannot connect to {address!r} ({error}). Give the address of a "
            "running Dask scheduler, such as tcp://127.0.0.1:8786."
        ) from None
    with client, borrowed_pool(client) as pool:
        pool.refuse_hidden_packages()
        yield pool
