"""Beside a user's own `tasks.py` or `pipeline.py`, dyninc works or names that file and the fix."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from dyninc import RunError, solve
from tests.helpers import dyninc, result_of, wait_for

SCRIPT = Path(sys.executable).with_name("dyninc")
HIDING = ["tasks.py", "pipeline.py", "model_specs.py", "tasks/__init__.py"]
MODEL = "import dyninc\nmodel = dyninc.load_model('ramsey')\n"


def write(folder, *names, text="MINE = 1\n"):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def call(folder, *command, **environment):
    options = {"capture_output": True, "text": True, "timeout": 120}
    return subprocess.run(command, cwd=folder, env={**os.environ, **environment}, **options)


def advice(folder, own):
    name = Path(own).parts[0]
    return f"{folder / name} hides the package {Path(name).stem!r}", f"Rename it, to my_{name} "


@pytest.mark.parametrize("own", HIDING)
def test_a_script_is_told_which_file_to_rename(tmp_path, own):
    write(tmp_path, own)
    write(tmp_path, "script.py", text=MODEL)
    error = call(tmp_path, sys.executable, "script.py").stderr.splitlines()[-1]
    assert all(part in error for part in advice(tmp_path, own))


@pytest.mark.parametrize(
    ("script", "text", "own"),
    [
        ("pipeline.py", MODEL, "pipeline.py"),
        ("script.py", "from pipeline import solve", "tasks.py"),
    ],
)
def test_so_is_one_that_hides_a_package_itself_or_imports_pipeline(tmp_path, script, text, own):
    write(tmp_path, own)
    write(tmp_path, script, text=text)
    error = call(tmp_path, sys.executable, script).stderr.splitlines()[-1]
    assert all(part in error for part in advice(tmp_path, own))


def test_folders_that_are_no_packages_do_no_harm(tmp_path):
    write(tmp_path, "tasks/todo.py", "pipeline/clean.py")
    write(tmp_path, "script.py", text=MODEL + "import tasks.errors\nprint(model.kind)")
    assert call(tmp_path, sys.executable, "script.py").stdout == "ramsey\n"


@pytest.mark.parametrize(
    ("command", "own"),
    [
        ([SCRIPT], HIDING[:3]),
        ([sys.executable, "-m", "dyninc"], HIDING[:3]),
        ([sys.executable, "-m", "pipeline"], ["tasks.py", "model_specs.py"]),
    ],
    ids=["dyninc", "-m dyninc", "-m pipeline"],
)
def test_the_command_keeps_its_own_packages(tmp_path, command, own):
    write(tmp_path, *own)
    process = call(tmp_path, *command, "models", "ramsy", PYTHONPATH=".")
    assert process.returncode == 2
    assert process.stderr.startswith("Error: NAME: 'ramsy' is not a built-in model.")


@pytest.mark.slow
def test_the_command_and_its_workers_solve_a_model_in_such_a_file(tmp_path):
    write(tmp_path, "tasks.py", "model_specs.py")
    write(tmp_path, "pipeline.py", text=MODEL)
    arguments = ["--out", "run.zarr", "--workers", "2", "--json"]
    process = call(tmp_path, SCRIPT, "run", "pipeline.py", *arguments, PYTHONPATH=".")
    assert result_of(process)["status"] == "converged"


@pytest.mark.parametrize(
    ("own", "text"),
    [
        ("tasks.py", "from tasks import MINE"),
        ("pipeline.py", "import pipeline\npipeline.MINE"),
        ("tasks/__init__.py", "from tasks import MINE"),
        ("tasks/mine.py", "import tasks.mine"),
    ],
)
@pytest.mark.slow
def test_a_model_file_that_imports_one_is_told_why_it_cannot(tmp_path, own, text):
    write(tmp_path, own)
    write(tmp_path, "model.py", text=text)
    process = dyninc("run", "model.py", "--out", "run.zarr", cwd=tmp_path)
    assert process.returncode == 2 and "Traceback" not in process.stderr
    name = Path(own).parts[0]
    assert f"{tmp_path / name} cannot be imported" in process.stderr
    assert f"Rename it, to my_{name}" in process.stderr


@pytest.mark.slow
@pytest.mark.parametrize("beside", ["scheduler", "worker"])
def test_a_cluster_started_beside_one_is_refused_before_a_store_is_made(tmp_path, beside):
    write(tmp_path, f"{beside}/tasks.py")
    file, store = tmp_path / "scheduler.json", tmp_path / "run.zarr"
    options = ["--host", "127.0.0.1", "--scheduler-file", file]
    options += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        for role, own in (("scheduler", ["--port", "0"]), ("worker", ["--no-nanny"])):
            (tmp_path / role).mkdir(exist_ok=True)
            command = [sys.executable, "-m", "dask", role, *options, *own]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / role))
            stack.callback(process.kill)
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(1, timeout=120)

        with pytest.raises(RunError, match="On the cluster") as refusal:
            solve("ramsey", store, client)
        process = dyninc("run", "ramsey", "--out", store, "--scheduler", address)
    assert process.stderr == f"Error: {refusal.value}\n"
    assert all(part in process.stderr for part in advice(tmp_path / beside, "tasks.py"))
    assert not store.exists()
