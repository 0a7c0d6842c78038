import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests import helpers
from tests.helpers import ROOT, require

LOCAL_SLURM = ROOT / "deploy/local-slurm"


class TwoNodes:
    """The SLURM of `local-slurm start-two`: login, node1 and node2."""

    profile = ROOT / "deploy/two-nodes.toml"

    def __init__(self, folder):
        self.folder = folder
        self.script = ["env", f"DYNINC_SLURM_DIR={folder}", str(LOCAL_SLURM)]

    def call(self, *arguments):
        """`local-slurm` with these arguments, such as "cut", "node2". Returns what it prints."""
        command = [*self.script, *map(str, arguments)]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    def on(self, node):
        """What to put before a command, to run it there."""
        return [*self.script, "on", node]

    def jobs(self, name="", states=""):
        """The node of each job that has this in its name, by job. It is "" while the job waits."""
        only = [f"--states={states}"] if states else []
        rows = self.call("on", "login", "squeue", "-ho", "%i|%j|%N", *only).splitlines()
        return {job: node for job, own, node in (row.split("|") for row in rows) if name in own}


@pytest.fixture
def two_nodes(monkeypatch):
    """A fresh two-node SLURM, on whose login node `dyninc` and `start` of tests.helpers then run.

    The test's own process stays outside, so it can read a store but cannot ask SLURM about it.
    """
    require(os.geteuid() == 0, "root")
    for tool in ("slurmctld", "ip", "nft"):
        require(shutil.which(tool, path=f"{os.environ['PATH']}:/usr/sbin"), tool)
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        cluster = TwoNodes(Path(folder, "slurm"))
        try:
            cluster.call("start-two")
            monkeypatch.setattr(helpers, "COMMAND", [*cluster.on("login"), *helpers.COMMAND])
            yield cluster
        finally:
            cluster.call("stop")
