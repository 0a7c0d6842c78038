"""A calibration of a sweep: an ordinary store, packed as one zip file with its outcome.

So a sweep has one file for each calibration, which can be replaced at once or sent to a worker.
"""

import io
import json
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

from pydantic import TypeAdapter

from model_specs import InputError
from pipeline.store.arrays import METADATA
from pipeline.store.reading import read_model_arrays, read_replaced, read_run
from pipeline.store.records import Outcome, Run

FOLDER, OUTCOME = "calibrations", "outcome.json"
DAMAGE = (OSError, KeyError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
DAMAGED = "its file is lost or damaged. Restore it from a copy, or start a new sweep"
_OUTCOMES = TypeAdapter(Outcome)


def file_of(number: int) -> str:
    """From the root of the sweep."""
    return f"{FOLDER}/{number:05d}.zip"


def is_packed(path: Path) -> bool:
    return path.suffix == ".zip" and path.is_file()


def packed(store: Path | None, outcome: Outcome) -> bytes:
    """An invalid calibration has no store."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(OUTCOME, json.dumps(asdict(outcome)))
        for file in sorted(store.rglob("*")) if store else ():
            if file.is_file() and file.name != OUTCOME:
                archive.write(file, file.relative_to(store or ""))
    return data.getvalue()


@contextmanager
def unpacked(data: bytes | Path, name: object) -> Iterator[Path]:
    """A copy in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="dyninc-", ignore_cleanup_errors=True) as folder:
        try:
            with zipfile.ZipFile(
                io.BytesIO(data if isinstance(data, bytes) else read_replaced(data))
            ) as archive:
                archive.extractall(folder)
        except DAMAGE as error:
            raise InputError(f"{name}: cannot be unpacked ({error}).") from None
        yield Path(folder)


def with_outcome(file: Path, outcome: Outcome) -> bytes | None:
    """None if the file is damaged."""
    with suppress(InputError), unpacked(file, file) as store:
        return packed(store, outcome)
    return None


def outcome_of(file: Path) -> Outcome:
    with suppress(*DAMAGE):
        return _outcome(file)
    with suppress(*DAMAGE):  # a writer on another machine may have replaced it just then
        return _outcome(io.BytesIO(read_replaced(file)))
    return Outcome("invalid", DAMAGED, passes=0)


def _outcome(file: Path | io.BytesIO) -> Outcome:
    with zipfile.ZipFile(file) as archive:
        return _OUTCOMES.validate_python(json.loads(archive.read(OUTCOME)))


def read_packed(file: Path) -> Run:
    with unpacked(file, file) as store:
        if not (store / METADATA).exists():
            raise InputError(f"{file}: this calibration has no run: {outcome_of(file).reason}")
        run = read_run(store)
        header = replace(run.header, model_arrays=read_model_arrays(store))
    return replace(run, path=file, header=header)
