"""The time to a help text, and to a first compile."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import table, timed_run


def main() -> None:
    helps = []
    for _ in range(5):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "dyninc", "--help"], capture_output=True, check=True)
        helps.append(time.perf_counter() - began)
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        cold, warm = (
            timed_run("fernandes-phelan", "--set", "max_iterations=1", env=environment)
            for _ in range(2)
        )
    table(
        ["--help, median seconds", "Compile, seconds"],
        [f"{sorted(helps)[2]:.2f}", f"{cold['wall'] - warm['wall']:.0f}"],
    )
