"""How to reach the dashboard of a run on a cluster."""

import getpass
import os
import shlex
import socket
from pathlib import Path

from distributed import Scheduler

PAGE = "dyninc"
OWN_PORT = 8787  # where the tunnel ends, on the user's own machine
OWN_LINK = f"http://127.0.0.1:{OWN_PORT}/{PAGE}"


def running_directions(scheduler: Scheduler, logs: Path) -> list[str]:
    """Dask's own link has the scheduler's host, where the dashboard need not listen."""
    server, node = scheduler.services["dashboard"], socket.gethostname()
    address = _address(server.address, server.port)
    login = os.environ.get("SLURM_SUBMIT_HOST", node)
    return [
        f"Dashboard: http://{address}/{PAGE} on {node}",
        f"From your own machine, open {OWN_LINK} after",
        f"  {tunnel(address, login, node)}",
        f"Workers' logs: {logs}",
    ]


def queued_directions(dashboard: str) -> str:
    """For a driver that has no node yet, from the profile's HOST:PORT."""
    host, _, port = dashboard.rpartition(":")
    address = _address(host, int(port) or "PORT")
    return (
        f"Dashboard: once the job runs on NODE, open {OWN_LINK} after\n"
        f"  {tunnel(address, socket.gethostname(), 'NODE')}"
    )


def tunnel(address: str, login: str, node: str) -> str:
    """The SSH command that brings what listens at `address` on `node` to the user's machine."""
    user = getpass.getuser()
    # A node may be known both with its domain and without.
    jump = [] if login.split(".")[0] == node.split(".")[0] else ["-J", f"{user}@{login}"]
    return shlex.join(["ssh", "-N", "-L", f"{OWN_PORT}:{address}", *jump, f"{user}@{node}"])


def _address(host: str, port: int | str) -> str:
    """What to connect to on the node itself. A server on every interface is on loopback too."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
