"""What real sites do: a busy controller, limits on jobs, filters, and a user's own settings.

The SLURM is real, and falls silent because its controller is frozen. Limits for each user and
other clusters need its accounting database, so `wrap` adds those to the real commands.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from model_specs import InputError, load_model
from pipeline import load
from pipeline.cluster import commands
from pipeline.cluster.profile import Profile
from pipeline.cluster.scripts import Scripts, cluster_of
from pipeline.cluster.slurm import check, slurm_pool
from pipeline.cluster.worker_jobs import WorkerJobs
from pipeline.runs.driver import new_header
from pipeline.runs.opening import open_run
from pipeline.runs.slurm_job import submit
from tasks.errors import RunError
from tests.helpers import ROOT, dyninc, numbers, require, result_of, wait_for

LATER = "--begin=now+3600"  # keeps a job waiting
NO_SCHEDULER = "tcp://SCHEDULER:PORT"
POLICY = (
    "Batch job submission failed: Job violates accounting/QOS policy "
    "(job submit limit, user's size and/or time limits)"
)
DASK_CONFIG = """
jobqueue:
  slurm:
    interface: absent0
    worker-command: absent.module
    local-directory: /absent
    log-directory: {folder}/logs
    env-extra: ["exit 1"]
distributed:
  dashboard:
    link: "{{JUPYTERHUB_SERVICE_PREFIX}}proxy/{{port}}/status"
"""


class Site:
    def __init__(self, folder, patch):
        self.folder, self.patch, self.store = folder, patch, folder / "run.zarr"
        self.environment = dict(os.environ)  # as it is before a test changes it
        (folder / "bin").mkdir()
        patch.setenv("PATH", f"{folder}/bin:{os.environ['PATH']}")
        patch.setattr(commands, "PAUSE_SECONDS", 0)

    def call(self, *command):
        return subprocess.check_output(command, text=True, env=self.environment)

    def jobs(self, fields="%i"):
        return self.call("squeue", "-aho", fields, "--states=PD,R", "--sort=i").splitlines()

    def wrap(self, command, before):
        """Run these lines of shell, and then the real command, which they know as $real."""
        real, file = shutil.which(command, path=self.environment["PATH"]), self.folder / "bin"
        (file / command).write_text(f'#!/bin/bash\nreal={real}\n{before}\nexec $real "$@"\n')
        (file / command).chmod(0o755)

    @contextmanager
    def silence(self, command, when="true"):
        """The controller is frozen while this command runs, until it times out."""
        settings = Path(self.environment["SLURM_CONF"])
        hasty, controller = self.folder / "hasty.conf", settings.with_name("slurmctld.pid")
        hasty.write_text(settings.read_text() + "MessageTimeout=1\n")
        pid = int(controller.read_text())
        self.wrap(
            command,
            f'if {when}; then kill -STOP {pid}; SLURM_CONF={hasty} $real "$@"; status=$?\n'
            f"kill -CONT {pid}; exit $status; fi",
        )
        yield
        (self.folder / "bin" / command).unlink()

    def limit_submissions(self, most):
        """As MaxSubmitJobs does."""
        refuse = f'printf "sbatch: error: %s\\n" AssocMaxSubmitJobLimit "{POLICY}" >&2; exit 1'
        self.wrap("sbatch", f"if (($(squeue -ht PD,R | wc -l) >= {most})); then {refuse}; fi")

    def profile(self, **keys):
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        (self.folder / "profile.toml").write_text("\n".join(lines))
        return self.folder / "profile.toml"

    def submit(self, *directives):
        """Queue a driver that does not start."""
        new = None if self.store.exists() else new_header(load_model("ramsey"), {})
        profile = self.profile(extra_directives=[LATER, *directives])
        return re.search(r"job (\d+)", submit(self.store, profile, {}, new=new, dry_run=False))[1]

    def waiting(self, *directives, **keys):
        """Scripts of worker jobs that do not start."""
        return Scripts(Profile(extra_directives=[LATER, *directives], **keys), self.store)


@pytest.fixture(scope="module")
def controller():
    require(shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"), "slurm-wlm")
    script = ["env", "DYNINC_SLURM_PORT=17827", ROOT / "deploy/local-slurm"]
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)  # one test calls as another user
        try:
            subprocess.run([*script, "start", folder], check=True)
            yield f"{folder}/slurm.conf"
        finally:
            subprocess.run([*script, "stop", folder], check=True)


@pytest.fixture
def site(controller, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", controller)
    site = Site(tmp_path, monkeypatch)
    yield site
    if left := site.jobs():
        site.call("scancel", *left)


def topped_up(jobs, times=1):
    for _ in range(times):
        jobs.top_up()
    return jobs


@pytest.mark.slurm
def test_queued_driver_is_not_taken_for_gone_when_squeue_times_out(site):
    job = site.submit()
    with site.silence("squeue"):
        with pytest.raises(InputError, match=f"did not say whether job {job} .*timed out"):
            site.submit()
        resumed = dyninc("resume", site.store)
        assert resumed.returncode == 2 and "did not say whether" in resumed.stderr
        summary = result_of(dyninc("status", site.store, "--json"))
        assert summary["status"] == "queued" and "timed out" in summary["warnings"][0]
    assert site.jobs() == [job]

    with site.patch.context() as elsewhere:
        elsewhere.setenv("PATH", "")
        assert "this machine has no SLURM" in load(site.store).summary["reason"]
    site.call("scancel", job)
    assert "ended before it took up the run" in load(site.store).summary["reason"]
    assert commands.find("999999", "") is None  # as when SLURM has forgotten a job


@pytest.mark.slurm
def test_driver_queued_by_an_sbatch_that_timed_out_is_not_doubled(site):
    with site.silence("sbatch", when="[[ $* == *--hold* ]]"):
        with pytest.raises(RunError, match=r"does not answer(?s:.*)To try again: dyninc submit"):
            site.submit()
        assert set(wait_for(lambda: site.jobs("%r"))) == {"JobHeldUser"}
    job = site.submit()
    assert site.jobs() == [job] and site.jobs("%r") != ["JobHeldUser"]


@pytest.mark.slurm
def test_driver_that_could_not_be_released_stays_queued_and_says_so(site):
    site.wrap("scontrol", 'echo "Unable to contact slurm controller (connect failure)" >&2; exit 1')
    with pytest.raises(RunError, match="may still be held") as failure:
        site.submit()
    (job,), run = site.jobs(), open_run(site.store)
    assert run.header.status == "queued"
    assert f"`scontrol release {job}`" in str(failure.value)
    assert f"`scontrol release {job}`" in run.notices[0]
    site.call("scontrol", "release", job)
    assert not open_run(site.store).notices


@pytest.mark.slurm
def test_release_is_repeated_after_a_silence(site):
    with site.silence("scontrol", when=f"mkdir {site.folder}/once 2>/dev/null"):
        job = site.submit()
    assert site.jobs() == [job] and site.jobs("%r") != ["JobHeldUser"]


@pytest.mark.slurm
def test_silence_neither_doubles_worker_jobs_nor_counts_against_them(site):
    jobs = WorkerJobs(site.waiting(jobs=2), NO_SCHEDULER)
    for command in ("scancel", "sbatch", "squeue"):
        with site.silence(command):
            jobs.top_up()
    assert len(wait_for(site.jobs)) == 1  # of the sbatch that timed out
    assert topped_up(jobs).failed_starts == 0 and len(site.jobs()) == 2
    assert list(jobs.notices) == ["silence"]


@pytest.mark.slurm
def test_silence_before_a_run_stops_it_only_outside_a_job(site):
    with site.silence("sbatch"):
        with pytest.raises(RunError, match=r"does not answer .* Try again later"):
            check(site.waiting())
        site.patch.setenv("SLURM_JOB_ID", "1")
        check(site.waiting())


@pytest.mark.slurm
def test_pool_closes_while_sbatch_hangs(site):
    site.patch.setattr(commands, "PATIENCE_SECONDS", 3600)
    site.wrap("sbatch", f"echo $$ >{site.folder}/.pid; mv {site.folder}/{{.,}}pid; sleep 3600")
    with slurm_pool(site.waiting()) as pool:
        wait_for((site.folder / "pid").exists)
        pool.maintain()
    assert not Path("/proc", (site.folder / "pid").read_text().strip()).exists()


@pytest.mark.slurm
def test_run_goes_on_when_a_worker_job_is_refused_whatever_the_users_settings(site, quick):
    refused = "--partition=absent"
    site.wrap("sbatch", f'[[ $1 == --test-only || ! $(squeue -h) ]] || set -- {refused} "$@"')
    (site.folder / "dask.yaml").write_text(DASK_CONFIG.format(folder=site.folder))
    site.patch.setenv("DASK_CONFIG", str(site.folder / "dask.yaml"))
    site.patch.setenv("SBATCH_OUTPUT", os.devnull)
    arguments = ["--out", site.store, "--cluster", site.profile(jobs=2), "--json"]
    process = dyninc("run", quick.model, *arguments)
    summary = result_of(process)
    assert summary["status"] == "converged" and numbers(site.store) == quick.numbers
    ignored, refusal = summary["warnings"]
    assert "SBATCH_OUTPUT will be ignored" in ignored and "nvalid partition" in refusal
    assert re.search(r"Dashboard: .*http://127.0.0.1:\d+/", process.stderr)
    assert len(list(site.folder.glob("run.zarr.slurm/worker-*.log"))) == 1
    assert not site.jobs()


@pytest.mark.slurm
def test_run_stops_cleanly_when_every_worker_job_is_refused(site):
    with (
        pytest.raises(RunError, match=r"SLURM refused a worker job .*nvalid partition"),
        slurm_pool(site.waiting(partition="absent", jobs=50)) as pool,
    ):
        wait_for(pool.maintain, pause=0.2)


@pytest.mark.slurm
@pytest.mark.parametrize("most", [0, 2])
def test_limit_on_submitted_jobs_is_used_told_and_outlived(site, most):
    site.limit_submissions(most)
    check(site.waiting(jobs=4))
    jobs = topped_up(WorkerJobs(site.waiting(jobs=4), NO_SCHEDULER), times=15)
    assert len(site.jobs()) == most and jobs.failed_starts == 0
    (notice,) = jobs.notices.values()
    assert f"allows {most} of the profile's 4 worker jobs" in notice
    site.limit_submissions(9)
    jobs.top_up()
    assert len(site.jobs()) == 4


@pytest.mark.slurm
def test_limit_on_running_jobs_is_told_once(site):
    site.wrap("squeue", '$real "$@" | sed -E "2,3s/BeginTime|None/AssocMaxJobsLimit/"; exit')
    with slurm_pool(site.waiting(jobs=3)) as pool:
        wait_for(lambda: pool.maintain() or pool.notices, pause=0.2)
        pool.maintain()
        (notice,) = pool.notices
        assert "allows 1 of the profile's 3 worker jobs (AssocMaxJobsLimit)" in notice


def assert_jobs_are_seen_and_cancelled(site, *directives):
    driver = site.submit(*directives)
    assert open_run(site.store).header.status == "queued"
    jobs = topped_up(WorkerJobs(site.waiting(*directives, jobs=2), NO_SCHEDULER), times=3)
    assert jobs.failed_starts == 0 and not jobs.notices and len(site.jobs()) == 3
    site.call("scancel", *site.jobs()[1:])
    with slurm_pool(site.waiting(*directives)):
        wait_for(lambda: len(site.jobs()) == 2)
    assert site.jobs() == [driver]


@pytest.mark.slurm
def test_own_jobs_are_seen_whatever_the_shells_filters(site):
    for name in ("SQUEUE_PARTITION", "SQUEUE_NAMES", "SCANCEL_PARTITION", "SCANCEL_ACCOUNT"):
        site.patch.setenv(name, "other")
    site.patch.setenv("SQUEUE_STATES", "RUNNING")
    site.patch.setenv("SCANCEL_STATE", "RUNNING")
    assert_jobs_are_seen_and_cancelled(site)


@pytest.mark.slurm
@pytest.mark.skipif(os.getuid() != 0, reason="SLURM hides nothing from the user who started it")
def test_own_jobs_are_seen_in_a_hidden_partition(site):
    site.call("scontrol", "create", "PartitionName=secret", "Nodes=ALL", "Hidden=YES")
    as_nobody = "setpriv --reuid=65534 --regid=65534 --clear-groups"
    for command in ("sbatch", "squeue", "scontrol"):  # it keeps the right to read our files
        rights = "--inh-caps=+dac_override --ambient-caps=+dac_override"
        site.wrap(command, f'exec {as_nobody} {rights} $real "$@"')
    site.wrap("scancel", f'exec {as_nobody} $real "${{@/#--user=0/--user=65534}}"')
    assert_jobs_are_seen_and_cancelled(site, "--partition=secret")
    assert site.jobs() and not subprocess.check_output(["squeue", "-h"])


@pytest.mark.slurm
def test_own_jobs_are_seen_on_another_cluster(site):
    elsewhere = '[[ $1 == --clusters=far ]] || exit 0; shift; echo "CLUSTER: far"'
    for command in ("squeue", "scancel", "scontrol"):
        site.wrap(command, elsewhere)
    site.wrap(
        "sbatch",
        'if [[ -f ${!#} ]]; then exec <"${!#}"; set -- "${@:1:$#-1}"; fi\n'
        'echo "$(grep -v "^#SBATCH -M far" | $real "$@");far"; exit',
    )
    assert_jobs_are_seen_and_cancelled(site, "-M far")
    with pytest.raises(InputError, match="`scancel --clusters=far "):
        site.submit()


@pytest.mark.slurm
def test_renamed_worker_jobs_are_seen_and_cancelled(site):
    jobs = topped_up(WorkerJobs(site.waiting("--job-name=a|b", jobs=2), NO_SCHEDULER), times=2)
    assert jobs.failed_starts == 0 and len(site.jobs()) == 2
    jobs.cancel_renamed()
    assert not site.jobs()


@pytest.mark.slurm
def test_jobs_are_as_the_dry_run_shows_whatever_the_shell_sets(site):
    shell = {"TIMELIMIT": "5", "JOB_NAME": "mine", "ARRAY_INX": "1-3", "ACCOUNT": "lab"}
    for name, value in shell.items():
        site.patch.setenv(f"SBATCH_{name}", value)
    site.submit()
    scripts = site.waiting(account="grant")
    WorkerJobs(scripts, "tls://SCHEDULER:PORT").top_up()
    assert site.jobs("%j %l %a") == [
        "dyninc-driver 1:00:00 lab",
        f"{scripts.worker_name} 1:00:00 grant",
    ]
    driver, worker = (site.call("scontrol", "write", "batch_script", j, "-") for j in site.jobs())
    assert driver.strip() == site.waiting().driver().strip()
    assert re.sub(r" --name \S+", " --name NAME", worker).strip() == scripts.worker().strip()


@pytest.mark.slow
def test_dry_run_is_the_same_under_a_users_dask_config(tmp_path):
    (tmp_path / "dask.yaml").write_text(DASK_CONFIG.format(folder=tmp_path))
    environment = {**os.environ, "DASK_CONFIG": str(tmp_path / "dask.yaml")}
    arguments = ["submit", "ramsey", "--out", "run.zarr", "--dry-run"]
    arguments += ["--cluster", ROOT / "deploy/local.toml"]
    plain, own = (dyninc(*arguments, cwd=tmp_path, env=env) for env in (None, environment))
    assert own.stdout == plain.stdout != "" and not own.stderr
    assert os.listdir(tmp_path) == ["dask.yaml"]


def test_shell_fills_in_only_what_the_profile_leaves_out(tmp_path, monkeypatch):
    shell = {"SBATCH_ACCOUNT": "a; b", "SBATCH_QOS": "low", "SBATCH_GRES": "gpu:1"}
    for name, value in {**shell, "SLURM_CLUSTERS": "far"}.items():
        monkeypatch.setenv(name, value)
    scripts = Scripts(Profile(qos="high"), tmp_path / "run.zarr")
    for script in (scripts.driver(), scripts.worker()):
        assert '#SBATCH --account="a; b"' in script and "#SBATCH --qos=high" in script
        assert "--qos=low" not in script and "gpu" not in script and cluster_of(script) == "far"
    assert "export SBATCH_ACCOUNT='a; b'" in scripts.driver()
    assert "shell's SBATCH_GRES, SBATCH_QOS will be ignored" in scripts.ignored_variables()


@pytest.mark.parametrize("line", ["-Mb", "-M b", "--clusters=b", '--exclusive --cluster "b"'])
def test_last_directive_names_the_cluster(line):
    assert cluster_of(f"#SBATCH -M a\n#SBATCH {line}\n#SBATCH --cluster-constraint=c") == "b"


def test_text_in_a_directive_names_no_cluster(tmp_path):
    assert cluster_of(Scripts(Profile(), tmp_path / "runs -M x").driver()) == ""


def test_choice_of_clusters_is_refused():
    with pytest.raises(InputError, match="Name one cluster"):
        cluster_of("#SBATCH --clusters=a,b")
