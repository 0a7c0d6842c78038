from types import SimpleNamespace

import pytest

from pipeline import load, solve
from pipeline.cluster.local import local_pool
from tests.helpers import dyninc, numbers, result_of, write_model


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


@pytest.fixture(scope="session")
def quick(tmp_path_factory, client):
    """A model file that takes seconds, and its uninterrupted run. Do not write to the store."""
    folder = tmp_path_factory.mktemp("quick")
    model = write_model(folder / "model.toml", beta="0.6")
    settings = ["[solver]", "initial_points = 20", "new_points = 8", "gap_tolerance = 2e-5"]
    model.write_text(model.read_text() + "\n".join(settings))
    assert solve(model, folder / "run.zarr", client).converged
    return SimpleNamespace(
        model=model, store=folder / "run.zarr", numbers=numbers(folder / "run.zarr")
    )
