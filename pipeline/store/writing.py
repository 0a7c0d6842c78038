"""The one writer of a store. A kill at any instant leaves the last whole checkpoint usable."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from model_specs import InputError
from pipeline.store import arrays
from pipeline.store.arrays import METADATA, Metadata, Variables
from pipeline.store.history import History, length
from pipeline.store.lock import Lock
from pipeline.store.records import (
    CHECKPOINTS,
    FORMAT_VERSION,
    MODEL_ARRAYS,
    Header,
    checkpoint_folders,
    checkpoint_name,
)
from pipeline.store.tables import named
from tasks.errors import RunError

KEPT_CHECKPOINTS = 2
HISTORY_CHUNK = 2048
FAILURE = "failure"


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"--out: {path} already exists, and is never overwritten. Continue it with "
            f"`dyninc resume {path}`, or choose another path."
        )


def create_store(path: Path, header: Header) -> None:
    refuse_existing(path)
    aside = _hidden(path.parent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        types: Variables = {axis: ((axis,), np.array(own)) for axis, own in header.axes.items()}
        arrays.write_group(aside, types, {})
        arrays.write_group(aside / CHECKPOINTS, {}, {})
        if header.model_arrays:
            _write_model_arrays(aside / MODEL_ARRAYS, header.model_arrays)
        if header.contents is not None:
            shutil.copytree(header.contents, aside, copy_function=_copy, dirs_exist_ok=True)
        _write_root(aside, header, _all_nodes(aside))
        aside.rename(path)
    except OSError as error:
        shutil.rmtree(aside, ignore_errors=True)
        refuse_existing(path)
        raise InputError(
            f"--out: cannot create {path} ({error.strerror}). Choose a folder that you can "
            "write to and that has room."
        ) from None


def _copy(source: str, target: str) -> None:
    arrays.flush(Path(shutil.copyfile(source, target)))


def _write_model_arrays(folder: Path, values: dict[str, np.ndarray]) -> None:
    attributes: Metadata = {"arrays": sorted(values)}
    attributes["sha256"] = arrays.digest(values, attributes)
    arrays.write_group(folder, named(values), attributes)
    for written in [*folder.rglob("*"), folder]:
        arrays.flush(written)


class Writer:
    """Use it while holding the store's lock."""

    def __init__(self, path: Path, header: Header, lock: Lock, newest_whole: str) -> None:
        self.path, self.header, self.lock = path, header, lock
        with self._explaining():
            (path / CHECKPOINTS).mkdir(exist_ok=True)
            (path / CHECKPOINTS / METADATA).write_bytes(arrays.as_bytes(arrays.group_metadata({})))
            damaged = [f for f in checkpoint_folders(path) if f.name > newest_whole]
            self.nodes = _all_nodes(path)
            self._publish(dropped=[*damaged, path / FAILURE])

    def update(self, header: Header) -> None:
        self.header = header
        with self._explaining():
            self._publish()

    def checkpoint(
        self,
        history: History,
        state: Variables,
        *,
        final: bool = False,
        kept: int = KEPT_CHECKPOINTS,
    ) -> None:
        iteration = length(history)
        columns = [values.reshape(iteration, -1) for values in history.values()]
        table = np.hstack(columns, dtype=float)
        variables = {**state, "history": (("history_row", "measure"), table)}
        attributes: Metadata = {
            "iteration": iteration,
            "final": final,
            "arrays": sorted(variables),
            "measures": [
                [name, values.dtype.name, values.shape[1] if values.ndim > 1 else None]
                for name, values in history.items()
            ],
        }
        values = {name: array for name, (_, array) in variables.items()}
        attributes["sha256"] = arrays.digest(values, attributes)
        with self._explaining():
            self._place(f"{CHECKPOINTS}/{checkpoint_name(iteration, final)}", variables, attributes)
            self._show(history)
            self._publish(dropped=checkpoint_folders(self.path)[kept:])

    def replace_file(self, name: str, data: bytes) -> None:
        with self._explaining():
            arrays.replace_file(self.path / name, data, durable=True)

    def show(self, variables: Variables) -> None:
        """Rewrite arrays of the root group, whose shapes stay as they are."""
        with self._explaining():
            for name, (dimensions, values) in variables.items():
                arrays.write_array(self.path / name, dimensions, values, len(values))

    def save_failure(self, variables: Variables) -> Path:
        with self._explaining():
            self._place(FAILURE, variables, {})
            self._publish()
        return self.path / FAILURE

    def _place(self, name: str, variables: Variables, attributes: Metadata) -> None:
        aside = _hidden(self.path / CHECKPOINTS)
        try:
            arrays.write_group(aside, variables, attributes)
            for written in [*aside.rglob("*"), aside]:
                arrays.flush(written)
            aside.rename(self.path / name)
        finally:
            shutil.rmtree(aside, ignore_errors=True)
        self.nodes |= _nodes(self.path, name)

    def _show(self, history: History) -> None:
        """A copy of the history in the root group, for `xarray.open_zarr(store)`."""
        for name, values in {**history, "iteration": np.arange(length(history)) + 1}.items():
            arrays.write_array(self.path / name, *self.header.by_axes(values), HISTORY_CHUNK)
            self.nodes |= _nodes(self.path, name)

    def _publish(self, dropped: list[Path] | None = None) -> None:
        """Rewrite the root's index, and only then remove what it no longer lists."""
        names = [folder.relative_to(self.path).as_posix() + "/" for folder in dropped or []]
        self.nodes = {k: v for k, v in self.nodes.items() if not f"{k}/".startswith(tuple(names))}
        _write_root(self.path, self.header, self.nodes)
        for folder in dropped or []:
            if folder.exists():  # hidden first, so that no reader finds half of it
                folder.rename(_hidden(self.path / CHECKPOINTS))
        # NFS keeps a file that a reader has open, as .nfsXXXX, and so its folder. We try again
        # at each call.
        for leftover in (self.path / CHECKPOINTS).glob(".*"):
            shutil.rmtree(leftover, ignore_errors=True)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            self.lock.confirm()
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            fix = "Free some space" if full else "Make it writable"
            raise RunError(
                f"Cannot write to {self.path}: {error.strerror}. The last checkpoint is intact. "
                f"{fix}, then run `dyninc resume {self.path}`."
            ) from None


def _hidden(folder: Path) -> Path:
    """A new name in that folder, which readers pass over."""
    return folder / f".{uuid.uuid4().hex[:8]}.partial"


def _all_nodes(root: Path) -> dict[str, Metadata]:
    return {k: v for child in os.listdir(root) for k, v in _nodes(root, child).items()}


def _nodes(root: Path, name: str) -> dict[str, Metadata]:
    """The metadata of a node and of all below it, by path from the root."""
    try:
        nodes = {name: json.loads((root / name / METADATA).read_bytes())}
    except (OSError, ValueError):
        return {}
    if nodes[name].get("node_type") == "group":
        for child in os.listdir(root / name):
            if child != METADATA and not child.startswith("."):
                nodes |= _nodes(root, f"{name}/{child}")
    return nodes


def _write_root(path: Path, header: Header, nodes: dict[str, Metadata]) -> None:
    attributes = asdict(replace(header, model_arrays={}))
    del attributes["model_arrays"], attributes["contents"]
    root = arrays.group_metadata({"format_version": FORMAT_VERSION, **attributes})
    index = {"kind": "inline", "must_understand": False, "metadata": nodes}
    data = arrays.as_bytes({**root, "consolidated_metadata": index})
    arrays.replace_file(path / METADATA, data, durable=True)
