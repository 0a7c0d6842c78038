"""Opens a store, also while a run is writing to it. Nothing in it is executed."""

import errno
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from model_specs import InputError
from pipeline.store import lock
from pipeline.store.arrays import METADATA, Metadata, digest
from pipeline.store.records import (
    FORMAT_VERSION,
    MODEL_ARRAYS,
    Checkpoint,
    Header,
    Run,
    checkpoint_folders,
)

ATTEMPTS = 50


def read_run(path: Path) -> Run:
    """With the newest checkpoint that is whole."""
    for _ in range(ATTEMPTS):
        header, folders, notices = read_header(path), checkpoint_folders(path), []
        checkpoint = None
        for folder in folders:
            if checkpoint := _read_checkpoint(folder):
                break
            notices.append(f"Checkpoint {folder.name} of {path} is damaged, and was passed over.")
        # A writer may have removed the checkpoint under us, which is no damage.
        if not notices or folders == checkpoint_folders(path):
            break
    if folders and checkpoint is None:
        raise InputError(
            f"{path}: every checkpoint is damaged. Restore the store from a copy, or remove "
            "its checkpoints folder and resume to start again."
        )
    if header.status == "running" and not lock.is_held(path):
        header = read_header(path)  # the run may have ended in good order since
        if header.status == "running":
            header = replace(header, status="stopped", reason="its process ended without warning")
    if header.status == "converged" and not header.sweep and (notices or checkpoint is None):
        header = replace(header, status="stopped", reason="its last checkpoint is damaged")
    return Run(path, header, checkpoint, tuple(notices))


def read_header(path: Path) -> Header:
    try:
        attributes = json.loads(read_replaced(path / METADATA))["attributes"]
        version = int(attributes.pop("format_version"))
        if version <= FORMAT_VERSION:
            return _migrated(TypeAdapter(Header).validate_python(attributes), version)
    except FileNotFoundError:
        problem = "is not a dyninc store" if path.exists() else "does not exist"
        raise InputError(f"{path}: {problem}. Give the folder that --out named.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: not a dyninc store, or its {METADATA} is damaged.") from None
    raise InputError(
        f"{path}: has store format {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade dyninc to open it."
    )


def read_replaced(file: Path) -> bytes:
    """On NFS a read fails if a writer on another machine replaces the file meanwhile."""
    for _ in range(ATTEMPTS):
        try:
            return file.read_bytes()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    return file.read_bytes()


def _migrated(header: Header, version: int) -> Header:
    """Format 1 held a contract's arrays in units that are now a setting. They stay in those."""
    if version == 1 and header.settings.get("method") in ("bounded", "paper"):
        return replace(header, settings={**header.settings, "units": "ranges"})
    return header


def read_model_arrays(path: Path) -> dict[str, np.ndarray]:
    """Those that are too large for the header. Most models have none."""
    if not (path / MODEL_ARRAYS).exists():
        return {}
    if (group := _read_group(path / MODEL_ARRAYS)) is None:
        raise InputError(
            f"{path}: its {MODEL_ARRAYS} folder is damaged. Restore the store from a copy, or "
            "start a new run."
        )
    return group[0]


def _read_group(folder: Path) -> tuple[dict[str, np.ndarray], Metadata] | None:
    """Its arrays and attributes, if they match their checksum."""
    import zarr

    try:
        attributes = json.loads((folder / METADATA).read_bytes())["attributes"]
        expected = attributes.pop("sha256")
        arrays = {
            name: np.ascontiguousarray(zarr.open_array(folder / name, mode="r", zarr_format=3)[...])
            for name in attributes["arrays"]
        }
    except Exception:  # damage can surface as nearly any error, from JSON, a codec or NumPy
        return None
    return (arrays, attributes) if digest(arrays, attributes) == expected else None


def _read_checkpoint(folder: Path) -> Checkpoint | None:
    if (group := _read_group(folder)) is None:
        return None
    arrays, attributes = group
    table, history, start = arrays.pop("history"), {}, 0
    for name, dtype, width in attributes["measures"]:
        columns = table[:, start] if width is None else table[:, start : start + width]
        history[name], start = columns.astype(dtype), start + (width or 1)
    return Checkpoint(attributes["iteration"], history, arrays, attributes["final"])
