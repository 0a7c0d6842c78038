"""Profiles and job scripts as text, and runs on a real one-node SLURM."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from model_specs import InputError
from pipeline import load
from pipeline.cluster.profile import load_profile, mebibytes
from pipeline.cluster.scripts import Scripts
from tests.helpers import (
    ROOT,
    dyninc,
    finish,
    iteration_of,
    numbers,
    require,
    result_of,
    start,
    wait_for,
)

DEPLOY = ROOT / "deploy"
AWKWARD = 'my runs; $(touch x) 100%j "it\'s" #1'


def write_profile(folder, *lines):
    (folder / "profile.toml").write_text("\n".join(lines))
    return folder / "profile.toml"


def test_dry_run_prints_both_scripts_and_writes_nothing(tmp_path):
    arguments = ["--out", "run.zarr", "--cluster", DEPLOY / "cluster.toml", "--dry-run"]
    process = dyninc("submit", "fernandes-phelan", *arguments, cwd=tmp_path)
    _, driver, worker = process.stdout.split("#!/bin/bash\n")
    for text in ("--partition=compute", "--account=my-project", "OPENBLAS_NUM_THREADS=1"):
        assert text in driver and text in worker
    assert "--time=12:00:00" in driver and "--signal=B:USR1@120" in driver
    for text in ("--cpus-per-task=16", "--mem=16384M", "--nthreads 1", "--interface ib0", "tls://"):
        assert text in worker
    assert not list(tmp_path.iterdir())


def test_directives_can_be_skipped_and_added_and_text_stays_text(tmp_path):
    lines = ['skip_directives = ["--mem", "-n"]', 'extra_directives = ["--mem-per-cpu=1G"]']
    profile = write_profile(tmp_path, *lines, 'qos = "a b"', 'modules = ["py; rm x"]')
    scripts = Scripts(load_profile(profile), tmp_path / AWKWARD)
    for script in (scripts.driver(), scripts.worker()):
        assert "--mem=" not in script and "--ntasks" not in script
        assert '--qos="a b"' in script and "#SBATCH --mem-per-cpu=1G" in script
        assert "module load 'py; rm x'" in script
    assert shlex.split(scripts.driver().splitlines()[-1])[-1] == str(tmp_path / AWKWARD)
    assert "--host 127.0.0.1" in scripts.worker()


def test_units_of_memory():
    assert [mebibytes(size) for size in ("1GiB", "1 GB", "1.5gib")] == [1024, 954, 1536]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('memory = "8G"', "cluster.memory: '8G' is no size"),
        ('walltime = "30"', "cluster.walltime: .*HH:MM:SS"),
        ("cores = 64", "cluster.memory: 2GiB is for a whole job"),
        ("jobs = 0", "cluster.jobs"),
        ('partition = "a\\ntouch x"', "cluster.partition: .* not one line"),
        ('partiton = "a"', "Did you mean 'partition'"),
        ('[driver]\nwarnings = "00:01:00"', "cluster.driver.warnings: .* Did you mean 'warning'"),
        ('skip_directives = ["--memory"]', "Did you mean '--mem'"),
        ('extra_directives = ["constraint"]', "no sbatch option"),
    ],
)
def test_bad_profile_is_refused(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load_profile(write_profile(tmp_path, line))


@pytest.fixture(scope="module")
def slurm():
    require(shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"), "slurm-wlm")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DYNINC_SLURM_PORT", "16827")
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        try:
            subprocess.run([DEPLOY / "local-slurm", "start", folder], check=True)
            yield
        finally:
            subprocess.run([DEPLOY / "local-slurm", "stop", folder], check=True)


def jobs(name=""):
    listing = subprocess.run(["squeue", "-ho", "%i %j"], capture_output=True, text=True, check=True)
    return [line.split()[0] for line in listing.stdout.splitlines() if name in line]


def submit(*arguments):
    process = dyninc("submit", *arguments)
    assert process.returncode == 0, process.stderr
    assert "ssh -N -L 8787:127.0.0.1:8787" in process.stdout
    job, log = re.search(r"job (\d+)\nLog: (.*)", process.stdout).groups()
    return job, Path(log)


@pytest.mark.slurm
def test_submitted_run_is_signalled_requeued_and_converges(slurm, quick, tmp_path):
    store = tmp_path / AWKWARD / "run.zarr"
    job, log = submit(quick.model, "--out", store, "--cluster", DEPLOY / "local.toml")
    assert load(store).summary["status"] in ("queued", "running")
    wait_for(lambda: iteration_of(store))
    subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
    wait_for(lambda: not jobs(), 300, pause=1)
    before, after = log.read_text().split(f"requeuing job {job}")
    assert "Converged" not in before and "Converged" in after and "Traceback" not in before + after
    assert load(store).converged
    assert numbers(store) == quick.numbers
    assert not list(log.parent.glob("*.pem"))


@pytest.mark.slurm
def test_cancelled_worker_job_is_replaced(slurm, quick, tmp_path):
    store, profile = tmp_path / "run.zarr", write_profile(tmp_path, "cores = 2")
    driver = start("run", quick.model, "--out", store, "--cluster", profile, "--json")
    wait_for(lambda: iteration_of(store))
    driver.send_signal(signal.SIGSTOP)
    (first,) = jobs("worker")
    workers = [
        p
        for p in psutil.process_iter(["cmdline"])
        if str(store) in " ".join(p.info["cmdline"] or [])
    ]
    family = {member for process in workers for member in (process, *process.children(True))}
    ports = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert any("tls://127.0.0.1" in " ".join(process.info["cmdline"]) for process in workers)
    assert len(ports) > 4 and {address.ip for address in ports} == {"127.0.0.1"}
    assert (tmp_path / "run.zarr.slurm/key.pem").stat().st_mode & 0o077 == 0
    subprocess.run(["scancel", first], check=True)
    wait_for(lambda: not jobs(), pause=0.5)
    driver.send_signal(signal.SIGCONT)

    process = finish(driver)
    assert result_of(process)["status"] == "converged"
    assert f"@{socket.gethostname()}" in process.stderr  # the tunnel
    assert len(list(tmp_path.glob("run.zarr.slurm/worker-*.log"))) == 2
    assert numbers(store) == quick.numbers
    wait_for(lambda: not jobs(), 45, pause=0.5)


@pytest.mark.slurm
def test_no_job_is_left_when_the_driver_is_cancelled_or_killed(slurm, quick, tmp_path):
    # Workers that wait in the queue would never notice by themselves.
    lines = ['extra_directives = ["--begin=now+3600"]', "[driver]", "extra_directives = []"]
    store, profile = tmp_path / "run.zarr", write_profile(tmp_path, *lines)
    job, _ = submit(quick.model, "--out", store, "--cluster", profile)
    wait_for(lambda: jobs("worker"), pause=0.5)
    subprocess.run(["scancel", job], check=True)
    wait_for(lambda: not jobs(), 45, pause=0.5)
    assert load(store).summary["status"] == "stopped"

    driver = start("resume", store, "--cluster", profile)
    wait_for(lambda: jobs("worker"), pause=0.5)
    driver.kill()
    finish(driver)
    wait_for(lambda: not jobs(), 45, pause=0.5)

    job, _ = submit(store, "--cluster", write_profile(tmp_path, lines[0]))
    assert f"job {job} is queued" in dyninc("resume", store).stderr
    subprocess.run(["scancel", job], check=True)
    assert "ended before it took up the run" in load(store).summary["reason"]


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("lines", "status", "message"),
    [
        (['prologue = ["echo no such module; exit 1"]'], 1, "ends:\nno such module"),
        (['prologue = ["echo stuck; sleep 99"]', 'start_timeout = "00:00:06"'], 1, "ends:\nstuck"),
        (['partition = "absent"'], 2, "nvalid partition"),
        (['interface = "absent0"'], 2, "no interface 'absent0'"),
    ],
    ids=["dying", "hanging", "partition", "interface"],
)
def test_workers_that_cannot_start_are_explained(slurm, quick, tmp_path, lines, status, message):
    store = tmp_path / "run.zarr"
    process = dyninc(
        "run", quick.model, "--out", store, "--cluster", write_profile(tmp_path, *lines)
    )
    assert process.returncode == status
    assert message in process.stderr and "Traceback" not in process.stderr
    assert store.exists() == (status == 1)
    wait_for(lambda: not jobs(), 45, pause=0.5)
