"""An installation and a home folder that cannot be written, as in a container or on a node."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tasks.caches import PARENT, private_folder
from tests.helpers import ROOT, require, result_of

# Without these powers, root heeds permissions as anyone does.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"]
OWN = f"dyninc-{os.getuid()}"
DOUBLING = """
from tasks.compiled import cached

@cached
def double(x):
    return 2 * x
"""
CALL = "from doubling import double; print(double(21), sum(double.stats.cache_hits.values()))"


@pytest.fixture
def python(tmp_path):
    """Runs Python on a read-only copy of the packages, with tmp_path/tmp for temporary files."""
    prefix = AS_A_USER if os.getuid() == 0 else []
    require(not prefix or shutil.which("setpriv"), "setpriv")
    site, home = tmp_path / "site", tmp_path / "home"
    for name in ("dyninc", "model_specs", "tasks", "pipeline"):
        shutil.copytree(ROOT / name, site / name, ignore=shutil.ignore_patterns("__pycache__"))
    (site / "doubling.py").write_text(DOUBLING)
    home.mkdir()
    (tmp_path / "tmp").mkdir()
    folders = [home, site, *filter(Path.is_dir, site.rglob("*"))]
    for folder in folders:
        folder.chmod(0o555)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG", "NUMBA", "MPL"))}
    environment |= {"HOME": str(home), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": str(site)}

    def call(*arguments):
        command = [*prefix, sys.executable, *arguments]
        options = {"capture_output": True, "text": True, "timeout": 900}
        return subprocess.run(command, cwd=tmp_path, env=environment, **options)

    yield call
    for folder in folders:
        folder.chmod(0o755)
    assert not [*site.rglob("__pycache__"), *home.iterdir()]


@pytest.mark.slow
def test_a_run_compiles_once_into_a_private_folder_and_is_reported(tmp_path, python):
    arguments = ["-m", "dyninc", "run", "ramsey", "--json", "--out"]
    first, second = python(*arguments, "a.zarr", "--workers", "2"), python(*arguments, "b.zarr")
    assert result_of(first)["status"] == result_of(second)["status"] == "converged"
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr

    report = python("-m", "dyninc", "report", "a.zarr")
    assert report.returncode == 0 and "MPLCONFIGDIR" not in report.stderr
    folder = tmp_path / "tmp" / OWN
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert list(folder.glob("numba/*/*.nbi")) and list(folder.glob("matplotlib/fontlist*"))


@pytest.mark.slow
def test_a_slurm_worker_compiles_into_its_own_folder(tmp_path, python):
    (tmp_path / "worker").mkdir()
    setup = (
        "import os, types; from pipeline.cluster import preload; "
        "os.environ[preload.COMPILED_FOR] = preload.processor(); "
        "preload.dask_setup(types.SimpleNamespace(local_directory='worker')); "
    )
    assert python("-c", setup + CALL).stdout == "42 0\n"
    assert list(tmp_path.glob("worker/**/*.nbi")) and not list(tmp_path.glob("tmp/**/*.nbi"))


@pytest.mark.slow
def test_a_cache_that_others_could_have_written_is_not_loaded(tmp_path, python):
    assert [python("-c", CALL).stdout for _ in range(2)] == ["42 0\n", "42 1\n"]
    (tmp_path / "tmp" / OWN).chmod(0o777)
    assert python("-c", CALL).stdout == "42 0\n"


@pytest.mark.parametrize("flaw", ["link", "file", "open", "foreign"])
def test_only_a_folder_of_the_user_alone_is_used(tmp_path, monkeypatch, flaw):
    monkeypatch.setenv(PARENT, str(tmp_path))
    folder = tmp_path / OWN
    assert private_folder("numba") == folder / "numba"
    if flaw == "open":
        folder.chmod(0o770)
    elif flaw == "foreign":
        other = os.getuid() + 1
        folder.rename(tmp_path / f"dyninc-{other}")
        monkeypatch.setattr(os, "getuid", lambda: other)
    else:
        moved = folder.rename(tmp_path / "elsewhere")
        folder.symlink_to(moved) if flaw == "link" else folder.touch(0o700)
    assert private_folder("numba") is None
