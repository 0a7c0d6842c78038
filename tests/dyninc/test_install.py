"""The package works when installed outside the checkout, from a wheel built from a git URL."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from dyninc import __version__
from dyninc.packages import PACKAGES
from model_specs.catalog.loading import builtin_files
from tests.helpers import REFERENCE, ROOT, assert_matches, require, result_of

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "--quiet"]
USER_SCRIPT = """
import dyninc

model = dyninc.contract_model(
    types={"L": 0.1, "H": 0.35},
    transition=[[0.9, 0.1], [0.1, 0.9]],
    outcomes={"consumption": (0, 1)},
    utility=lambda consumption, true, report: (consumption + true - report) ** 0.5,
    payoff=lambda consumption, report: report - consumption,
    lies="downward",
    beta=0.9,
)
solution = dyninc.solve(model, gap_tolerance=0.01)
reveal_type(solution)
solution.policy(solution.start("H"), "H")
solution.polcy
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    url, site = f"git+{ROOT.as_uri()}", folder / "site"
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, url], check=True)
    (wheel,) = folder.glob(f"dyninc-{__version__}-*.whl")
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, wheel], check=True)
    return site


@pytest.fixture
def call(site, tmp_path):
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}, "timeout": 900}
    return lambda *command: subprocess.run(command, capture_output=True, text=True, **options)


def test_one_import_gives_every_name_and_the_version(site, call):
    code = (
        "import dyninc, sys; from dyninc import *; print(dyninc.__version__)\n"
        f"for name in {('dyninc', *PACKAGES)}: print(sys.modules[name].__path__[0])"
    )
    process = call(sys.executable, "-c", code)
    homes = [str(site / name) for name in ("dyninc", *PACKAGES)]
    assert process.stdout.splitlines() == [__version__, *homes], process.stderr
    assert call(site / "bin/dyninc", "--version").stdout == f"dyninc {__version__}\n"


def test_types_and_builtin_models_are_shipped(site):
    assert {file.parent.name for file in site.glob("*/py.typed")} == {"dyninc", *PACKAGES}
    shipped = site.glob("model_specs/catalog/builtin/*.toml")
    assert {file.stem for file in shipped} == set(builtin_files())


def test_a_type_checker_knows_what_solve_returns(call, tmp_path):
    require(find_spec("mypy"), "mypy")
    (tmp_path / "script.py").write_text(USER_SCRIPT)
    report = call(sys.executable, "-m", "mypy", "script.py").stdout
    assert 'Revealed type is "pipeline.families.contracts.solution.ContractSolution"' in report
    assert '"ContractSolution" has no attribute "polcy"' in report
    assert "Found 1 error" in report, report


def test_the_command_runs_the_main_job(site, call):
    process = call(site / "bin/dyninc", "run", "fernandes-phelan", "--out", "fp.zarr", "--json")
    assert_matches(result_of(process)["payoff"], REFERENCE["fernandes-phelan"])
    assert "Compiling the solver" in process.stderr  # so it was the installed copy that ran
