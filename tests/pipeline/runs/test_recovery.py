"""Nothing is lost, and the numbers never depend on what happened to the run."""

import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from pipeline import InputError, load, resume, solve
from pipeline.store.lock import STALE_SECONDS
from pipeline.store.records import FORMAT_VERSION
from tests.helpers import (
    COMMAND,
    dyninc,
    finish,
    iteration_of,
    numbers,
    require,
    result_of,
    start,
    wait_for,
)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def shared(client):
    """Options that spare the command the start of its own workers."""
    return ["--scheduler", client.scheduler.address, "--json"]


@pytest.fixture(scope="module")
def three_iterations(quick, client, tmp_path_factory):
    path = tmp_path_factory.mktemp("begun") / "run.zarr"
    assert not solve(quick.model, path, client, max_iterations=3).converged
    return path


@pytest.fixture
def begun(three_iterations, store):
    return shutil.copytree(three_iterations, store)


def workers_of(process):
    return psutil.Process(process.pid).children()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 4])
def test_same_numbers_on_any_number_of_workers(quick, store, workers):
    solve(quick.model, store, workers=workers)
    assert numbers(store) == quick.numbers


def test_same_numbers_after_a_resume_at_every_iteration(quick, client, store):
    solution = solve(quick.model, store, client, max_iterations=1)
    while not solution.converged:
        solution = resume(store, client, max_iterations=iteration_of(store) + 1)
    assert iteration_of(store) > 4
    assert numbers(store) == quick.numbers


@pytest.mark.slow
@pytest.mark.longest
def test_driver_killed_at_twenty_moments(quick, client, tmp_path, shared):
    rng, inside_writes = random.Random(0), 0
    for trial in range(20):
        store = tmp_path / f"{trial}.zarr"
        driver = start("run", quick.model, "--out", store, *shared)
        reached = rng.randrange(iteration_of(quick.store) - 1)
        wait_for(lambda: store.exists() and iteration_of(store) >= reached, pause=0.002)  # noqa: B023
        if trial % 2:
            wait_for(lambda: any(store.glob("checkpoints/.*.partial")), pause=0)  # noqa: B023
        time.sleep(rng.uniform(0, 0.01 if trial % 2 else 0.2))
        driver.kill()
        assert finish(driver).returncode == -signal.SIGKILL
        inside_writes += any(store.glob("checkpoints/.*.partial"))

        assert xr.open_zarr(store).load().attrs["format_version"] == FORMAT_VERSION
        assert load(store).summary["status"] == "stopped"
        assert resume(store, client).converged
        assert numbers(store) == quick.numbers
        assert not any(store.glob("checkpoints/.*"))
    assert inside_writes >= 3


@pytest.mark.slow
def test_killed_workers_are_replaced(quick, store):
    driver = start("run", quick.model, "--out", store, "--workers", 2, "--json")
    for reached, count in [(1, 1), (3, 2)]:
        wait_for(lambda: iteration_of(store) >= reached)  # noqa: B023
        for worker in workers_of(driver)[:count]:
            worker.kill()
    assert result_of(finish(driver))["status"] == "converged"
    assert numbers(store) == quick.numbers


@pytest.mark.slow
def test_a_scheduler_that_gives_up_on_a_task_is_asked_again(quick, store):
    impatient = {"scheduler_kwargs": {"allowed_failures": 0}, "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **impatient) as cluster,
        Client(cluster) as client,
    ):
        driver = start(
            "run", quick.model, "--out", store, "--scheduler", cluster.scheduler_address, "--json"
        )
        wait_for(lambda: iteration_of(store) and any(client.processing().values()))
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert result_of(finish(driver))["status"] == "converged"
        assert client.submit(abs, -1).result() == 1  # it was left running
    assert numbers(store) == quick.numbers


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signals_stop_the_run_and_its_workers(quick, client, store, number):
    driver = start("run", quick.model, "--out", store, "--workers", 1, "--json", process_group=0)
    wait_for(lambda: iteration_of(store))
    workers = workers_of(driver)
    os.killpg(driver.pid, number)
    if number != signal.SIGKILL:
        assert result_of(finish(driver), status=3)["status"] == "stopped"
    driver.wait()
    wait_for(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers), 10)
    assert resume(store, client).converged
    assert numbers(store) == quick.numbers


@pytest.mark.slow
def test_readers_are_served_and_a_second_writer_is_refused(quick, client, store, shared):
    driver, seen = start("run", quick.model, "--out", store, *shared), set()
    wait_for(lambda: iteration_of(store))
    driver.send_signal(signal.SIGSTOP)
    assert result_of(dyninc("status", store, "--json"))["status"] == "running"
    with pytest.raises(InputError, match=f"another run is writing to it .process {driver.pid}"):
        resume(store, client)
    driver.send_signal(signal.SIGCONT)
    while driver.poll() is None:
        solution = load(store)
        assert solution.summary["warnings"] == []
        seen.add(solution.history.sizes["iteration"])
    assert len(seen) > 2
    assert numbers(store) == quick.numbers


@pytest.mark.slow
def test_full_disk(quick, client, begun, shared):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    process = dyninc("resume", begun, *shared, preexec_fn=limit)
    assert process.returncode == 1
    assert "Free some space" in process.stderr and "Traceback" not in process.stderr
    assert iteration_of(begun) == 3
    assert resume(begun, client).converged
    assert numbers(begun) == quick.numbers


@pytest.mark.slow
def test_read_only_folder(begun, tmp_path, shared):
    def as_user(*arguments):
        # Root writes anywhere unless it gives up that right.
        prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        require(not prefix or shutil.which("setpriv"), "setpriv")
        return subprocess.run([*prefix, *COMMAND, *arguments], capture_output=True, text=True)

    subprocess.run(["chmod", "-R", "a-w", tmp_path], check=True)
    try:
        assert result_of(as_user("status", begun, "--json"))["iteration"] == 3
        refused = as_user("resume", begun, *shared)
        assert refused.returncode == 2 and "Make it writable" in refused.stderr
        refused = as_user("run", "fernandes-phelan", "--out", tmp_path / "new.zarr")
        assert refused.returncode == 2 and "--out: cannot create" in refused.stderr
    finally:
        subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda chunk: chunk.write_bytes(chunk.read_bytes()[:9]),
        lambda chunk: chunk.write_bytes(b"\x01" + chunk.read_bytes()[:-1]),
    ],
    ids=["lost", "cut short", "changed"],
)
def test_damaged_checkpoint_falls_back(quick, client, begun, damage):
    damage(begun / "checkpoints/000003/points_values/c.0.0")
    with pytest.warns(RuntimeWarning, match="000003 .* is damaged"):
        assert load(begun).summary["iteration"] == 2
    assert resume(begun, client, max_iterations=100).converged
    assert numbers(begun) == quick.numbers


def test_lock_of_another_node_holds_until_its_heartbeat_lapses(client, begun):
    lock = begun / "writer.lock"
    lock.write_text(json.dumps({"host": "node-7", "pid": 1, "token": "theirs"}))
    with pytest.raises(InputError, match="process 1 on node-7"):
        resume(begun, client)
    os.utime(lock, (time.time() - STALE_SECONDS - 1,) * 2)
    assert resume(begun, client, max_iterations=4).summary["iteration"] == 4


def test_newer_format_is_refused_untouched(client, begun):
    root = json.loads((begun / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (begun / "zarr.json").write_text(json.dumps(root))
    for action in (load, lambda path: resume(path, client)):
        with pytest.raises(InputError, match="Upgrade dyninc"):
            action(begun)
    assert json.loads((begun / "zarr.json").read_text()) == root


def test_finished_run_resumes_with_a_tighter_tolerance(quick, client, store):
    before = load(shutil.copytree(quick.store, store)).summary
    assert resume(store, client).summary == before
    after = resume(store, client, gap_tolerance=before["gap"] / 2).summary
    assert after["status"] == "converged" and after["gap"] <= before["gap"] / 2
    with pytest.raises(InputError, match="a resume cannot change"):
        resume(store, client, seed=5)


def test_bad_scheduler_address_leaves_no_store(store):
    process = dyninc("run", "fernandes-phelan", "--out", store, "--scheduler", "nonsense://")
    assert process.returncode == 2 and process.stderr.startswith("Error: --scheduler")
    assert not store.exists()


def test_number_of_files_is_bounded(quick, three_iterations):
    few, many = (sum(1 for _ in path.rglob("*")) for path in (three_iterations, quick.store))
    assert many < min(1.5 * few, 1000)
