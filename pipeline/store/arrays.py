"""Writes Zarr 3 nodes file by file.

The zarr library reads them. It takes 5 ms to create an array, which would be a third of a
small model's iteration, and gives no say over the order in which files reach the disk.
"""

import errno
import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)
Metadata = dict[str, Any]
METADATA = "zarr.json"
CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def replace_file(path: Path, data: bytes, *, durable: bool = False) -> None:
    """A reader sees the old file or the new one, never a part."""
    aside = path.with_name(f".{path.name}.partial")
    try:
        aside.write_bytes(data)
        if durable:
            flush(aside)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until a file or folder is on the disk, if its file system offers that.

    Where it does not, a checksum still tells a checkpoint that a power cut has torn.
    """
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)


def group_metadata(attributes: Mapping[str, Any]) -> Metadata:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}


def as_bytes(metadata: Metadata) -> bytes:
    return json.dumps(metadata, allow_nan=False).encode()


def write_group(folder: Path, variables: Variables, attributes: Mapping[str, Any]) -> None:
    folder.mkdir()
    for name, (dimensions, values) in variables.items():
        write_array(folder / name, dimensions, values)
    (folder / METADATA).write_bytes(as_bytes(group_metadata(attributes)))


def write_array(
    folder: Path,
    dimensions: tuple[str, ...],
    values: np.ndarray,
    chunk_rows: int | None = None,
    attributes: Metadata | None = None,
) -> None:
    """In one chunk, or with `chunk_rows` so that it can grow under a reader."""
    chunk = [max(size, 1) for size in values.shape]
    if chunk_rows is not None:
        chunk[0] = chunk_rows
    is_text = values.dtype.kind in "UO"
    codec = {"name": "bytes", "configuration": {"endian": "little"}}
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": values.shape,
        "data_type": "string" if is_text else values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "" if is_text else values.dtype.type(0).item(),
        "codecs": [{"name": "vlen-utf8", "configuration": {}} if is_text else codec],
        "attributes": attributes or {},
        "dimension_names": dimensions,
    }
    folder.mkdir(exist_ok=True)
    write = replace_file if chunk_rows else Path.write_bytes
    for number in range(math.ceil(len(values) / chunk[0]) if values.size else 0):
        part = values[number * chunk[0] : (number + 1) * chunk[0]]
        data = VLenUTF8().encode(part.astype(object)) if is_text else _little_endian(part)
        padding = bytes((math.prod(chunk) - part.size) * part.itemsize)
        write(folder / (f"c.{number}" + ".0" * (values.ndim - 1)), bytes(data) + padding)
    write(folder / METADATA, as_bytes(metadata))


def _little_endian(values: np.ndarray) -> bytes:
    return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()


def digest(arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> str:
    """A checksum. Zarr itself reads a lost chunk as zeros, and a changed byte as a number."""
    total = hashlib.sha256(json.dumps(attributes, sort_keys=True).encode())
    for name in sorted(arrays):
        total.update(f"{name}{arrays[name].shape}".encode() + _little_endian(arrays[name]))
    return total.hexdigest()
