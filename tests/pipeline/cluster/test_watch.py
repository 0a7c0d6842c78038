"""Real workers that are short of memory, unlike the driver, or beside a `tasks.py`."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from distributed import Client, LocalCluster

from dyninc import RunError, solve
from pipeline.cluster import watch
from pipeline.cluster.machine import differences, this_machine
from pipeline.cluster.pool import (
    Pool,
    borrowed_pool,
    connected_pool,
    own_scheduler,
)
from pipeline.cluster.processes import SINGLE_THREADED
from pipeline.store.reading import read_header
from tests.helpers import wait_for


@pytest.fixture
def cluster(tmp_path):
    """A client, and a function that starts a worker as a user would."""
    with ExitStack() as stack:
        with own_scheduler(stack):
            scheduler = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        stack.enter_context(scheduler)

        def end(process):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        def start(*options, **environment):
            command = [sys.executable, "-m", "dask", "worker", scheduler.scheduler_address]
            command += ["--host", "127.0.0.1", "--nthreads", "1", "--local-directory", tmp_path]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *options]
            environment = {**os.environ, **SINGLE_THREADED, **environment}
            process = subprocess.Popen(
                command, cwd=tmp_path, env=environment, start_new_session=True
            )
            stack.callback(end, stack.enter_context(process))

        yield stack.enter_context(Client(scheduler, set_as_default=False)), start


def maintain_until(pool, condition=lambda: False):
    wait_for(lambda: pool.maintain() or condition(), pause=0.2)


@pytest.mark.slow
def test_a_run_on_a_paused_worker_names_the_setting_and_ends(
    tmp_path, cluster, monkeypatch, capsys
):
    client, start = cluster
    monkeypatch.setattr(watch, "PAUSE_SECONDS", 1.0)
    start("--no-nanny", "--memory-limit", "50MiB")
    with pytest.raises(RunError, match=r"paused, .* of its 50.00 MiB of memory. Raise `memory`"):
        solve("ramsey", tmp_path / "run.zarr", client)
    header = read_header(tmp_path / "run.zarr")
    (warning,) = header.warnings
    assert header.status == "failed" and warning.startswith("Dask paused a worker")
    assert capsys.readouterr().err.count(warning) == 1


@pytest.mark.slow
def test_one_paused_worker_ends_a_run_only_if_it_holds_a_task(cluster, monkeypatch):
    client, start = cluster
    monkeypatch.setattr(watch, "PAUSE_SECONDS", 0.0)
    monkeypatch.setattr(watch, "LOOK_SECONDS", 0.0)
    start("--no-nanny", "--name", "large")
    start("--no-nanny", "--name", "small", "--memory-limit", "400MiB")
    client.wait_for_workers(2, timeout=120)

    def swell():
        import time

        from distributed import get_worker

        worker = get_worker()
        while not worker.state.ready:  # the task that is to wait
            time.sleep(0.05)
        worker.ballast = b"x" * 330 * 2**20
        while worker.status.name != "paused":
            time.sleep(0.05)

    pool = Pool(client)
    tasks = [client.submit(swell, workers="small", priority=1)]
    tasks.append(client.submit(abs, -1, workers="small"))
    tasks[0].result(timeout=120)
    with pytest.raises(RunError, match="waits for a worker that Dask has paused"):
        maintain_until(pool)

    client.cancel(tasks)
    wait_for(lambda: not any(client.processing().values()))
    for _ in range(3):
        pool.maintain()
    assert len(pool.notices) == 1


@pytest.mark.slow
def test_a_task_that_keeps_outgrowing_its_worker_ends_the_run(cluster, monkeypatch):
    client, start = cluster
    monkeypatch.setattr(watch, "MAX_DEATHS", 1)

    def outgrow():
        import time

        ballast = b"x" * 400 * 2**20
        time.sleep(600)
        return len(ballast)

    pool = Pool(client)
    pool.maintain()
    start("--memory-limit", "400MiB")
    task = client.submit(outgrow)
    with pytest.raises(RunError, match=r"keep running out of memory\. Raise `memory`"):
        maintain_until(pool, task.done)
    assert any("restarted a worker" in notice for notice in pool.notices)


@pytest.mark.slow
def test_a_run_says_that_its_workers_processor_is_not_the_drivers(tmp_path, cluster):
    client, start = cluster
    start("--no-nanny", NPY_DISABLE_CPU_FEATURES="")
    client.wait_for_workers(1, timeout=120)
    with pytest.warns(RuntimeWarning, match="workers' processor .* is not the driver's"):
        assert solve("ramsey", tmp_path / "run.zarr", client).converged
    (warning,) = read_header(tmp_path / "run.zarr").warnings
    assert this_machine()["processor"] in warning


@pytest.mark.slow
def test_like_workers_pass_in_silence_and_a_late_unlike_one_is_noticed(tmp_path, cluster):
    client, start = cluster
    start("--no-nanny")
    client.wait_for_workers(1, timeout=120)
    with connected_pool(client.scheduler.address) as pool:
        pool.maintain()
        assert not pool.notices

        release = tmp_path / "other/scipy-1.0.dist-info"
        release.mkdir(parents=True)
        (release / "METADATA").write_text("Name: scipy\nVersion: 1.0\n")
        path = os.pathsep.join([str(release.parent), *sys.path])
        start("--no-nanny", NUMBA_CPU_NAME="generic", PYTHONPATH=path)
        maintain_until(pool, lambda: pool.notices)
    shown = []
    pool.say = shown.append
    processors, versions = shown
    assert "workers differ in their processor" in processors and "generic" in processors
    assert "workers differ in their version of scipy (1.0, " in versions
    assert watch.ARRIVALS not in client.cluster.scheduler.worker_plugins


@pytest.mark.slow
def test_a_late_worker_beside_a_tasks_py_is_named(tmp_path, cluster):
    client, start = cluster
    (tmp_path / "tasks.py").touch()
    with borrowed_pool(client) as pool:
        pool.maintain()
        task = client.submit(repr, RunError("only our own `tasks` can unpickle this"))
        start("--no-nanny")
        with pytest.raises(RunError, match=r"On the cluster, .*tasks\.py hides the package"):
            maintain_until(pool)
        task.cancel()


def test_machines_that_are_alike_or_absent_give_no_notice():
    assert not [*differences(this_machine(), []), *differences(this_machine(), [this_machine()])]
