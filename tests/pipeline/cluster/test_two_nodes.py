"""Runs on a real SLURM of two nodes, each with a network of its own."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr

from pipeline.cluster.directions import queued_directions, tunnel
from pipeline.store.packing import outcome_of, unpacked
from pipeline.store.reading import read_header
from tests.helpers import dyninc, finish, iteration_of, numbers, require, result_of, start, wait_for

# What a browser does: it asks for the page, and then for its contents through a websocket.
READ_PAGE = """
import sys, urllib.request
from bokeh.client import pull_session
from bokeh.models import Div
urllib.request.build_opener(urllib.request.ProxyHandler({})).open(sys.argv[1])
with pull_session(url=sys.argv[1]) as session:
    print(session.document.select_one({"type": Div}).text)
"""
# Not identity.json, which Dask fails to encode while its workers are busy.
ARE_BOTH_WORKING = """
import http.client, json
dashboard = http.client.HTTPConnection("127.0.0.1:8787")
dashboard.request("GET", "/json/counts.json")
counts = json.load(dashboard.getresponse())
print(counts["hosts"] == 2 and counts["idle"] == 0 and counts["processing"] >= 2)
"""
NODES = ("login", "node1", "node2")


def test_directions_for_any_address():
    assert "-L 8787:127.0.0.1:9000 -J" in queued_directions("0.0.0.0:9000")
    assert "-L 8787:127.0.0.1:PORT -J" in queued_directions("127.0.0.1:0")
    assert "-J" not in tunnel("127.0.0.1:8787", "login1.example.org", "login1")


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.fixture
def ssh_options(two_nodes, tmp_path):
    """Starts sshd on every node, with a key that these options of ssh alone hold."""
    sshd = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    require(sshd and shutil.which("ssh"), "openssh-server")
    key, config = tmp_path / "key", tmp_path / "ssh_config"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    (tmp_path / "known").write_text("* " + key.with_suffix(".pub").read_text())
    config.write_text(
        f"IdentityFile {key}\nIdentityAgent none\nUserKnownHostsFile {tmp_path}/known\n"
        "BatchMode yes\nConnectionAttempts 30\nExitOnForwardFailure yes\n"
    )
    # It needs /run/sshd. Only the command itself sees this mount.
    own_run = ["sh", "-ec", 'mount -t tmpfs run /run; mkdir /run/sshd; exec "$@"', "sh"]
    server = [sshd, "-D", "-f", "/dev/null", "-h", key, "-o", f"AuthorizedKeysFile={key}.pub"]
    server += ["-o", "StrictModes=no", "-o", "UsePAM=yes", "-o", "PidFile=none"]
    with ExitStack() as stack:
        for node in NODES:
            stack.enter_context(running(*two_nodes.on(node), *own_run, *server))
        yield ["-F", config]


def profile_with(two_nodes, folder, old, new):
    (folder / "profile.toml").write_text(two_nodes.profile.read_text().replace(old, new))
    return folder / "profile.toml"


def python_on(two_nodes, node, code, *arguments):
    command = [*two_nodes.on(node), sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def await_work_on_both(two_nodes, driver_node):
    wait_for(lambda: "True" in python_on(two_nodes, driver_node, ARE_BOTH_WORKING), pause=0.1)


@pytest.mark.slurm
def test_run_across_nodes_shows_its_page_and_gives_the_local_numbers(
    baseline_run, two_nodes, ssh_options, tmp_path
):
    store, go = tmp_path / "run.zarr", tmp_path / "go"
    # The workers wait until we have seen the page, so that the run cannot end before.
    gate = f"while [ $SLURM_JOB_NAME != dyninc-driver -a ! -e {go} ]; do sleep 0.2; done"
    profile = profile_with(two_nodes, tmp_path, "jobs =", f'prologue = ["{gate}"]\njobs =')
    promised = dyninc("submit", "fernandes-phelan", "--out", store, "--cluster", profile).stdout
    wait_for(lambda: read_header(store).directions)
    printed = dyninc("status", store).stdout
    (node,) = two_nodes.jobs("driver").values()
    (own_machine,) = {"node1", "node2"} - {node}

    link, command = re.search(r"open (\S+) after\s+(ssh .*)", printed).groups()
    assert link in promised and command in promised.replace("NODE", node)
    ssh, *arguments = shlex.split(command)
    with running(*two_nodes.on(own_machine), ssh, *ssh_options, *arguments):
        page = wait_for(lambda: python_on(two_nodes, own_machine, READ_PAGE, link), pause=1)
    assert page == "Waiting for the first iteration\n"
    link, named = re.search(r"Dashboard: (\S+) on (\S+)", printed).groups()
    assert python_on(two_nodes, named, READ_PAGE, link) == page

    go.touch()
    await_work_on_both(two_nodes, node)
    wait_for(lambda: not two_nodes.jobs(), 300, pause=1)
    assert read_header(store).status == "converged"
    assert numbers(store) == numbers(baseline_run[0])


def cut_in_mid_iteration(two_nodes, node, driver, store):
    """From the first checkpoint to the last, an iteration is always under way."""
    wait_for(lambda: iteration_of(store))
    driver.send_signal(signal.SIGSTOP)
    two_nodes.call("cut", node)
    reached = iteration_of(store)
    driver.send_signal(signal.SIGCONT)
    return reached


@pytest.mark.slurm
def test_run_goes_on_without_a_node_that_is_cut_off(baseline_run, two_nodes, tmp_path):
    store, profile = tmp_path / "run.zarr", two_nodes.profile
    driver = start("run", "fernandes-phelan", "--out", store, "--cluster", profile, "--json")
    await_work_on_both(two_nodes, "login")
    reached = cut_in_mid_iteration(two_nodes, "node2", driver, store)
    assert result_of(finish(driver))["status"] == "converged"
    assert reached < iteration_of(store)
    assert numbers(store) == numbers(baseline_run[0])
    assert not two_nodes.jobs(states="PENDING,RUNNING")


@pytest.mark.slurm
def test_job_on_a_cut_off_node_is_replaced_before_slurm_gives_it_up(quick, two_nodes, tmp_path):
    store = tmp_path / "run.zarr"
    profile = profile_with(two_nodes, tmp_path, "jobs = 2\ncores = 1", "jobs = 1\ncores = 2")
    driver = start("run", quick.model, "--out", store, "--cluster", profile, "--json")
    ((job, node),) = wait_for(lambda: two_nodes.jobs(states="RUNNING"), pause=0.2).items()
    cut_in_mid_iteration(two_nodes, node, driver, store)
    process = finish(driver)
    assert result_of(process)["status"] == "converged"
    assert numbers(store) == quick.numbers
    assert f"job {job} went silent" in process.stderr
    # SLURM can end the job only once it hears from the node, or after five minutes without.
    assert two_nodes.jobs(states="COMPLETING").get(job) == node
    two_nodes.call("mend", node)
    assert two_nodes.call("on", "login", "srun", "-I60", "-w", node, "hostname") == f"{node}\n"


@pytest.mark.slurm
def test_sweep_outlives_a_node_and_its_driver(quick, two_nodes, tmp_path):
    store, profile = tmp_path / "sweep.zarr", two_nodes.profile
    grid = ["--vary", "beta=0.6,0.5", "--vary", "endowments.H=0.35,0.3,0.32,0.38,0.4"]
    assert (
        dyninc("submit", quick.model, *grid, "--out", store, "--cluster", profile).returncode == 0
    )

    def finished():
        files = sorted(store.glob("calibrations/0*.zip"))
        return {file: file.read_bytes() for file in files if outcome_of(file).status == "converged"}

    before = wait_for(finished, pause=0.2)
    ((job, node),) = two_nodes.jobs("driver").items()
    (other,) = {"node1", "node2"} - {node}
    two_nodes.call("cut", other)
    wait_for(lambda: len(finished()) > len(before) + 1, pause=0.2)
    two_nodes.call("on", "login", "scancel", "--full", "--signal=KILL", job)
    wait_for(lambda: not two_nodes.jobs("driver"), pause=0.2)
    before = finished()
    assert len(before) < 10

    # The cut node stays cut. SLURM knows that the job which holds the lock has ended.
    submitted = dyninc("submit", store, "--cluster", profile)
    assert submitted.returncode == 0, submitted.stderr
    wait_for(lambda: read_header(store).status == "converged", 400, pause=1)
    assert (xr.open_zarr(store).status == "converged").all()
    assert before.items() <= finished().items()
    with unpacked(store / "calibrations/00000.zip", "") as own:
        assert numbers(own) == quick.numbers


@pytest.mark.slurm
def test_stopping_leaves_nothing_behind(two_nodes):
    two_nodes.call("on", "login", "sbatch", "-N2", "-o/dev/null", "--wrap=srun sleep 600")
    wait_for(lambda: two_nodes.jobs(states="RUNNING"), pause=0.2)
    two_nodes.call("cut", "node2")
    names = [two_nodes.call("on", node, "ip", "netns", "identify").strip() for node in NODES]
    pids = [two_nodes.call("on", "login", "ip", "netns", "pids", name).split() for name in names]
    assert all(pids)
    two_nodes.call("stop")
    wait_for(lambda: not any(psutil.pid_exists(int(pid)) for own in pids for pid in own), 30)
    assert not list(Path("/run/netns").glob(names[0].replace("login", "*")))
    assert not two_nodes.folder.exists()
