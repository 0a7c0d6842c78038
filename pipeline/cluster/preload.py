"""Runs in each SLURM worker as it starts, before Numba is imported."""

import os
import zlib
from typing import Any

COMPILED_FOR = "DYNINC_COMPILED_FOR"


def processor() -> str:
    """Names what Numba's cache is keyed on."""
    from llvmlite import binding

    description = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    return f"{zlib.crc32(description.encode()):08x}"


def dask_setup(worker: Any) -> None:
    # On the driver's kind of processor, workers only read the cache that it filled. On another
    # they must compile, and writers to one cache on a shared disk can corrupt it.
    if os.environ.get(COMPILED_FOR) != processor():
        os.environ["NUMBA_CACHE_DIR"] = os.path.join(worker.local_directory, "numba")
