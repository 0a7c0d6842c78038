"""What decides the last digits of a process's arithmetic."""

import os
import platform
import zlib
from collections.abc import Collection, Iterator
from functools import cache
from importlib.metadata import version

from dyninc.packages import VERSION

Machine = dict[str, str]

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "scikit-learn")
# With these, a library takes the processor for another.
DISGUISES = (
    "NUMBA_CPU_NAME",
    "NUMBA_CPU_FEATURES",
    "OPENBLAS_CORETYPE",
    "NPY_DISABLE_CPU_FEATURES",
    "GLIBC_TUNABLES",
)


def processor() -> str:
    """A checksum of its name and instructions, on which Numba's cache is keyed too."""
    from llvmlite import binding

    parts = [binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()]
    parts += [f"{name}={os.environ[name]}" for name in DISGUISES if name in os.environ]
    return f"{zlib.crc32(' '.join(parts).encode()):08x}"


@cache
def this_machine() -> Machine:
    from llvmlite import binding

    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    return {
        "processor": f"{name} #{processor()}",
        "C library": " ".join(platform.libc_ver()).strip() or platform.system(),
        "version of dyninc": VERSION,
        **{f"version of {library}": version(library) for library in LIBRARIES},
    }


def differences(driver: Machine, workers: Collection[Machine]) -> Iterator[str]:
    """A notice for each respect in which they are not all alike."""
    for aspect, own in driver.items():
        theirs = sorted({worker.get(aspect, "unknown") for worker in workers})
        if len(theirs) > 1:
            yield (
                f"The workers differ in their {aspect} ({', '.join(theirs)}). The result is as "
                "accurate, but the same seed may not give the same digits again."
            )
        elif theirs and theirs != [own]:
            yield (
                f"The workers' {aspect} ({theirs[0]}) is not the driver's ({own}). The result is "
                "as accurate, but its last digits may differ from those of a run on one machine."
            )
