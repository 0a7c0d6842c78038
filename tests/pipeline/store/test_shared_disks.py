"""A store on a file system that keeps open files, or cannot flush.

The store is real. The system calls in which such a file system differs are replaced.
"""

import errno
import json
import os
import stat
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pipeline.store.arrays import flush
from pipeline.store.lock import Lock
from pipeline.store.reading import read_run
from pipeline.store.records import Header, checkpoint_name
from pipeline.store.writing import Writer, create_store
from tasks.errors import RunError
from tests.helpers import require

HEADER = Header({}, {}, ["a"], model_arrays={"rewards": np.ones(3)})


@contextmanager
def writing(store, newest=""):
    if not store.exists():
        create_store(store, HEADER)
    with Lock(store) as lock:
        yield Writer(store, HEADER, lock, newest)


def write(writer, *iterations):
    for number in iterations:
        state = {"x": (("row",), np.full(4, float(number)))}
        writer.checkpoint({"seconds": np.arange(float(number))}, state)


def assert_whole(store, iteration):
    run = read_run(store)
    assert not run.notices and run.checkpoint.arrays["x"].tolist() == [iteration] * 4
    kept = xr.open_datatree(store, engine="zarr")["checkpoints"].children
    assert sorted(kept) == [checkpoint_name(n, False) for n in (iteration - 1, iteration)]


def refuse_fsync(monkeypatch, number, kind):
    fsync = os.fsync

    def refusing(descriptor):
        if kind(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", refusing)


@pytest.fixture
def held_open(monkeypatch):
    """Inodes. As on NFS, removing one of them leaves a .nfsXXXX file, which cannot be removed."""
    inodes, unlink = set(), os.unlink

    def keeping(path, *, dir_fd=None):
        inode, path = os.lstat(path, dir_fd=dir_fd).st_ino, Path(path)
        if inode not in inodes:
            return unlink(path, dir_fd=dir_fd)
        if path.name.startswith(".nfs"):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        os.rename(path, path.with_name(f".nfs{inode:016x}"), src_dir_fd=dir_fd, dst_dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", keeping)
    return inodes


def test_a_run_and_its_resume_go_on_while_a_reader_holds_old_checkpoints(tmp_path, held_open):
    store = tmp_path / "run.zarr"
    with writing(store) as writer:
        write(writer, 1, 2)
        held_open.update(file.stat().st_ino for file in store.glob("checkpoints/*/x/c.0"))
        write(writer, 3, 4, 5)
    assert len(list(store.rglob(".nfs*"))) == 2
    assert_whole(store, 5)

    with writing(store, checkpoint_name(5, False)) as writer:
        write(writer, 6)
        held_open.clear()
        write(writer, 7)
    assert_whole(store, 7)
    assert not list(store.rglob(".*"))


def test_what_cannot_be_removed_stays_out_of_the_index(tmp_path, monkeypatch):
    store = tmp_path / "run.zarr"
    monkeypatch.setattr("shutil.rmtree", lambda *_, **__: None)
    with writing(store) as writer:
        write(writer, 1, 2, 3)
    for folder in (store, store / "checkpoints", store / "checkpoints/000003", store / "seconds"):
        (folder / ".nfs0001").write_bytes((folder / "zarr.json").read_bytes())
    with writing(store, checkpoint_name(3, False)) as writer:
        write(writer, 4)
    index = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    assert not [name for name in index if "." in name]
    assert_whole(store, 4)


def test_a_folder_that_really_cannot_be_flushed_is_no_error():
    require(Path("/proc/self").exists(), "/proc")
    descriptor = os.open("/proc", os.O_RDONLY)
    try:
        os.fsync(descriptor)
        pytest.skip("this system can flush /proc")
    except OSError as error:
        assert error.errno == errno.EINVAL
    finally:
        os.close(descriptor)
    flush(Path("/proc"))


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP])
def test_a_store_is_whole_where_folders_cannot_be_flushed(tmp_path, monkeypatch, number):
    refuse_fsync(monkeypatch, number, stat.S_ISDIR)
    with writing(tmp_path / "run.zarr") as writer:
        write(writer, 1, 2, 3)
    assert_whole(tmp_path / "run.zarr", 3)


@pytest.mark.parametrize("kind", [stat.S_ISDIR, stat.S_ISREG])
@pytest.mark.parametrize("number", [errno.EIO, errno.EDQUOT])
def test_a_flush_that_fails_still_stops_the_run(tmp_path, monkeypatch, number, kind):
    with writing(tmp_path / "run.zarr") as writer:
        write(writer, 1, 2)
        refuse_fsync(monkeypatch, number, kind)
        with pytest.raises(RunError, match="The last checkpoint is intact"):
            write(writer, 3)
    assert_whole(tmp_path / "run.zarr", 2)


def test_a_header_that_is_replaced_under_a_reader_is_read_again(tmp_path, monkeypatch):
    create_store(tmp_path / "run.zarr", HEADER)
    stale, read = [OSError(errno.ESTALE, "Stale file handle")] * 2, Path.read_bytes

    def reading(file):
        if stale:
            raise stale.pop()
        return read(file)

    monkeypatch.setattr(Path, "read_bytes", reading)
    assert read_run(tmp_path / "run.zarr").header.types == ["a"]
