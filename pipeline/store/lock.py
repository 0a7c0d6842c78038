"""Keeps a second writer out of a store.

Cluster file systems often ignore `flock`, so the lock is a file that names its holder, who
touches it every few seconds. On the holder's own machine we ask whether the process lives.
From any other we go by that heartbeat.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from model_specs import InputError
from tasks.errors import RunError

NAME = "writer.lock"
HEARTBEAT_SECONDS = 5.0
STALE_SECONDS = 120.0  # allows for clocks that differ, and for cached file times on NFS
UNSIGNED_SECONDS = 2.0  # a lock that still names nobody after this lost its maker


class Lock:
    def __init__(self, store: Path, ended_job: str = "") -> None:
        """The lock of `ended_job`, which has left SLURM's queue, need not lapse first."""
        self.store, self.file, self._ended_job = store, store / NAME, ended_job
        self._token = uuid.uuid4().hex
        self._released = threading.Event()

    def __enter__(self) -> Self:
        try:
            self._acquire()
        except FileExistsError:
            raise InputError(self._refusal()) from None
        except OSError as error:
            raise InputError(
                f"{self.store}: cannot be written ({error.strerror}). Make it writable and "
                "leave room on its disk, or copy it elsewhere and resume the copy."
            ) from None
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        if _holder(self.file).get("token") == self._token:
            with suppress(OSError):
                self.file.unlink()

    def confirm(self) -> None:
        """Call before each write: a writer that froze for minutes may have been replaced."""
        if _holder(self.file).get("token") != self._token:
            raise RunError(f"{self.store} was removed or taken over by another writer. Stopping.")

    def _acquire(self) -> None:
        if self.file.exists() and not _holder(self.file):
            time.sleep(UNSIGNED_SECONDS)
        has_ended = self._ended_job and holding_job(self.store) == self._ended_job
        if self.file.exists() and (has_ended or not is_held(self.store)):
            self.file.unlink(missing_ok=True)
        holder = {
            "token": self._token,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": _start_time(os.getpid()),
            "job": os.environ.get("SLURM_JOB_ID"),
            "restarts": int(os.environ.get("SLURM_RESTART_COUNT", "0")),
            "folder": self.store.stat().st_ino,
        }
        with self.file.open("x") as file:
            json.dump(holder, file)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self.file)

    def _refusal(self) -> str:
        holder = _holder(self.file)
        return (
            f"{self.store}: another run is writing to it (process {holder.get('pid', '?')} on "
            f"{holder.get('host', '?')}). Wait for it or stop it. If that machine has died, its "
            f"lock lapses within {STALE_SECONDS:.0f} seconds."
        )


def is_held(store: Path) -> bool:
    holder = _holder(store / NAME)
    try:
        age = time.time() - (store / NAME).stat().st_mtime
    except OSError:
        return False
    if not holder:
        return age < UNSIGNED_SECONDS
    if holder.get("host") == socket.gethostname():
        copied = holder.get("folder") != store.stat().st_ino  # the lock came along with a copy
        started = _start_time(holder.get("pid"))
        return not copied and started is not None and started == holder.get("started")
    same_job = holder.get("job") is not None and holder["job"] == os.environ.get("SLURM_JOB_ID")
    if same_job and holder.get("restarts", 0) < int(os.environ.get("SLURM_RESTART_COUNT", "0")):
        return False  # SLURM has requeued the holder, and we are its next life
    return age < STALE_SECONDS


def holding_job(store: Path) -> str:
    """The SLURM job of the holder, if it has one."""
    return str(_holder(store / NAME).get("job") or "")


def _holder(file: Path) -> dict[str, Any]:
    try:
        holder = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return {}
    return holder if isinstance(holder, dict) else {}


def _start_time(pid: Any) -> int | None:
    """Hundredths of a second since boot. Tells a process from a later one with its number."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return round(100 * (process.create_time() - psutil.boot_time()))
    except (psutil.Error, TypeError, ValueError):
        return None
