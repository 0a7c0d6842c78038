import pytest

from pipeline import load
from pipeline.cluster.local import local_pool
from tests.helpers import dyninc, result_of


@pytest.fixture(scope="session")
def baseline_run(tmp_path_factory):
    """`fernandes-phelan` with default settings, from the command line. Do not write to it."""
    store = tmp_path_factory.mktemp("baseline") / "fp.zarr"
    process = dyninc("run", "fernandes-phelan", "--out", store, "--json")
    return store, result_of(process), process.stderr


@pytest.fixture(scope="session")
def solution(baseline_run):
    return load(baseline_run[0])


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared to save their start-up."""
    with local_pool(2) as pool:
        yield pool.client
