"""The package works when installed outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.helpers import REFERENCE, ROOT, assert_matches, result_of

PIP = [sys.executable, "-m", "pip", "--quiet"]


@pytest.mark.slow
def test_wheel_built_from_a_git_url_runs_the_main_job(tmp_path):
    url, site = f"git+{ROOT.as_uri()}", tmp_path / "site"
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, url], check=True)
    (wheel,) = tmp_path.glob("dyninc-*.whl")
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, wheel], check=True)

    command = [site / "bin/dyninc", "run", "fernandes-phelan", "--out", "fp.zarr", "--json"]
    environment = {**os.environ, "PYTHONPATH": str(site)}
    process = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert_matches(result_of(process)["payoff"], REFERENCE["fernandes-phelan"])
    assert "Compiling the solver" in process.stderr  # so it was the installed copy that ran
