"""Whole runs beside those of the first release, which is unpacked from git for the purpose."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile

from benchmarks.common import table, timed_run
from tests.helpers import ROOT

COMMIT = "3978731"
MODELS = ("fernandes-phelan", "two-agents", "fernandes-phelan-10", "hidden-income")


def main(*models: str) -> None:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files,
    ):
        files.extractall(folder, filter="data")
        releases = [{**os.environ, "PYTHONPATH": str(path)} for path in (folder, ROOT)]
        for environment in releases:  # so that no compile is timed
            timed_run(MODELS[0], "--set=max_iterations=1", env=environment)
        for model in models or MODELS:
            then, now = (timed_run(model, env=environment) for environment in releases)
            rows = [
                [
                    model,
                    name,
                    run["status"],
                    f"{run['gap']:.3%}",
                    f"{run['wall']:.1f}",
                    f"{run['megabytes']:.0f}",
                    f"{then['wall'] / run['wall']:.2f}",
                ]
                for name, run in ((COMMIT, then), ("now", now))
            ]
            table(["Model", "Release", "Status", "Gap", "Seconds", "MB", "Speed-up"], *rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
