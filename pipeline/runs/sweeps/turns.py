"""One turn of one calibration: some seconds of the ordinary loop, from a packed store to another.

A turn touches nothing but a temporary folder, so a worker can take it as well as the driver.
"""

import threading
import time
from dataclasses import dataclass, field, replace
from typing import Any

from model_specs import InputError
from model_specs.errors import Infeasible
from pipeline.engine.family import Family, Verdict
from pipeline.engine.loop import PAUSED, STOP_REASON, ClusterLost, Loop
from pipeline.engine.runners import InPlace, Runner
from pipeline.families.choice import family_for
from pipeline.output.summary import summarize
from pipeline.runs.headers import concluded, reopened, resumed_settings
from pipeline.runs.opening import model_of
from pipeline.store.arrays import Variables
from pipeline.store.history import History, length
from pipeline.store.lock import Lock
from pipeline.store.packing import packed, unpacked
from pipeline.store.reading import read_run
from pipeline.store.records import Checkpoint, Outcome, Run
from pipeline.store.writing import Writer
from tasks.errors import RunError

TURN_SECONDS = 10.0  # long beside packing and sending, and short beside what a kill may cost
_PREPARING = threading.Lock()  # it silences warnings for a while, which threads cannot share


@dataclass(frozen=True)
class Ticket:
    file: str  # for messages
    passes: int
    # To the settings, in a calibration's first turn of a later pass. Otherwise None.
    changes: dict[str, Any] | None = None
    spent: float = 0.0  # of max_seconds, in earlier turns
    seconds: float = TURN_SECONDS


@dataclass(frozen=True)
class Turn:
    outcome: Outcome
    data: bytes | None = field(repr=False)  # None if the file stays as it is
    seconds: float = 0.0
    work: float = 0.0  # the seconds of the last iteration's tasks


class _LastCheckpoint:
    """Only the last of a turn's checkpoints would outlive it, so only that is written."""

    def __init__(self, writer: Writer, last: Checkpoint | None) -> None:
        self.save_failure, self._writer, self.last = writer.save_failure, writer, last
        self._state: Variables | None = None

    def checkpoint(self, history: History, state: Variables, *, final: bool = False) -> None:
        self.last, self._state = Checkpoint(length(history), history, {}, final), state

    def write(self) -> None:
        if self.last is not None and self._state is not None:
            self._writer.checkpoint(self.last.history, self._state, final=self.last.final, kept=1)


def take_turn(
    ticket: Ticket, data: bytes, runner: Runner | None = None, stop: threading.Event | None = None
) -> Turn:
    began, work = time.monotonic(), [0.0]
    with unpacked(data, ticket.file) as store:
        run = read_run(store)
        with Lock(store) as lock:
            writer = Writer(store, reopened(run.header), lock, run.checkpoint_name)
            keeper = _LastCheckpoint(writer, run.checkpoint)
            status: Any
            try:
                family = prepared(run, ticket.changes)
                header = replace(writer.header, settings=family.settings.model_dump(mode="json"))
                watch = [lambda _, __, result: work.append(result.total.seconds)]
                limits = {"pause_after": ticket.seconds, "spent": ticket.spent}
                loop = Loop(
                    family, runner or InPlace(), keeper, stop or threading.Event(), watch, **limits
                )
                verdict = loop.run(run.checkpoint)
                history = keeper.last.history if keeper.last else {}
                header, status = concluded(header, family, history, verdict), _status(verdict)
            except ClusterLost:
                raise
            except Exception as error:  # one calibration must not stop the others
                reason = _reason(error).replace(str(store), ticket.file)
                header = replace(writer.header, status="failed", reason=reason)
                status = "invalid" if isinstance(error, InputError) else "failed"
                status = "infeasible" if isinstance(error, Infeasible) else status
            keeper.write()
            writer.update(header)
        summary = summarize(Run(store, header, keeper.last))
        outcome = Outcome(status, header.reason, ticket.passes, summary)
        return Turn(outcome, packed(store, outcome), time.monotonic() - began, work[-1])


def prepared(run: Run, changes: dict[str, Any] | None = None) -> Family[Any]:
    with _PREPARING:
        model = model_of(run)
        settings = resumed_settings(model, run, changes or {}, keep_limits=changes is None)
        return family_for(model, settings)


def _status(verdict: Verdict) -> str:
    if verdict.reason in (PAUSED.reason, STOP_REASON):
        return "unfinished"
    if verdict.is_infeasible:
        return "infeasible"
    return "converged" if verdict.converged else "unconverged"


def _reason(error: Exception) -> str:
    is_ours = isinstance(error, InputError | RunError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
