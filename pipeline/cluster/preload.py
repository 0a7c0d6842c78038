"""Runs in each SLURM worker as it starts, before Numba is imported."""

import os
from typing import Any

from pipeline.cluster.machine import processor
from tasks import caches

COMPILED_FOR = "DYNINC_COMPILED_FOR"


def dask_setup(worker: Any) -> None:
    # On the driver's kind of processor, workers only read the cache that it filled. On another,
    # or without that cache, they must compile, and writers to one cache can corrupt it.
    os.environ[caches.PARENT] = worker.local_directory
    if os.environ.get(COMPILED_FOR) != processor():
        os.environ["NUMBA_CACHE_DIR"] = os.path.join(worker.local_directory, "numba")
