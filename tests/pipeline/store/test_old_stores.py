"""What an earlier release stored opens whole, and resumes."""

import shutil

import numpy as np
import pytest
import xarray as xr

from model_specs.catalog.loading import model_from_table
from pipeline import load, resume, solve
from pipeline.store.records import FORMAT_VERSION
from tests.helpers import ROOT, example

# What the release that wrote each store read from it: a variable of the first simulated period.
FORMAT_1 = {
    "contract": ("value", 0.03325065),
    "mixture": ("value", -2.5836),
    "horizon": ("value", 0.1910811),
    "paper": ("value", 0.4119507),
    "program": ("consumption", 1.661829),
    "equilibrium": ("principal", -10.31447),
    "generations": ("price", 0.2151409),
}
# Of its contracts, at the last type's start: the promise to him, the value, the GP's standard
# deviation, and the outcome and the promise to him after a truthful report.
FORMAT_1_CONTRACTS = {
    "contract": [1.009616, 0.31267, 0.070713, 0.197927, 1.101465],
    "mixture": [-0.4, -1.3458, 0.575806, 0.281556, -0.244059],
    "horizon": [0.819, 0.199731, 0.000267, 0.206228, 0.500975],
    "paper": [0.957566, 0.253941, 0.853954, 0.001162, 2.0],
}
FORMAT_2 = {
    "contract": ("value", 0.03101424),
    "mixture": ("value", -2.59192),
    "horizon": ("value", 0.1910845),
    "paper": ("value", 0.4135031),
    "spline": ("c", 1.577564),
    "slopes": ("consumption", 0.6943338),
    "program": ("consumption", 1.661829),
    "equilibrium": ("principal", -10.31447),
    "generations": ("price", 0.2151409),
}
FORMAT_3 = FORMAT_2 | {
    "contract": ("value", 0.03085590),
    "events": ("value", 6.061705),
    "mixture": ("value", -2.592159),
    "horizon": ("value", 0.1910809),
    "paper": ("value", 0.4129433),
    "program": ("consumption", 1.918421),
}
FIRST_PERIODS = {1: FORMAT_1, 2: FORMAT_2, 3: FORMAT_3}
# Stores of format 2 whose methods are slow to start.
OTHER_METHODS = {
    "life": ("value", 0.02891201),  # from `value`; its `simulate` was 6e-6 short of that
    "not-convex": ("value", -0.5417674),
    "collocation": ("consumption", 1.210554),
    "simplicial": ("principal", -10.31609),
    "smolyak": ("consumption", 1.200884),
    "sparse-gp": ("consumption", 1.195374),
}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    for version in FIRST_PERIODS:
        archive = ROOT / f"tests/fixtures/format-{version}.tar.gz"
        shutil.unpack_archive(archive, folder / str(version), filter="data")
    return folder


@pytest.mark.parametrize("name", FORMAT_1_CONTRACTS)
def test_a_contract_of_format_1_gives_the_values_and_policies_that_it_gave(stores, name):
    solution = load(stores / f"1/{name}.zarr")
    kind = solution.types[-1]
    promise = solution.start(kind)
    menu = solution.policy(promise, kind).sel(report=kind, type=kind)
    figures = [
        promise[-1],
        solution.value(promise, kind),
        float(solution.value_bounds(promise, kind)["std"]),
        float(next(iter(menu.data_vars.values()))),
        float(menu.promise),
    ]
    assert figures[:2] == pytest.approx(FORMAT_1_CONTRACTS[name][:2], rel=1e-4, abs=1e-5)
    # A solve fixes its choices only to about the square root of its tolerance on the value. The
    # other types' promises at the start are choices, and the GP's deviation is read there.
    assert figures[2:] == pytest.approx(FORMAT_1_CONTRACTS[name][2:], abs=5e-4)


@pytest.mark.parametrize(
    ("version", "name"),
    [(v, n) for v in (1, 2) for n in FIRST_PERIODS[v]]
    + [pytest.param(3, name, marks=pytest.mark.slow) for name in FORMAT_3]
    + [pytest.param(2, name, marks=pytest.mark.slow) for name in OTHER_METHODS],
)
def test_a_store_opens_and_resumes(stores, client, tmp_path, version, name):
    store = shutil.copytree(stores / f"{version}/{name}.zarr", tmp_path / "run.zarr")
    solution, (variable, expected) = load(store), (FIRST_PERIODS[version] | OTHER_METHODS)[name]
    assert solution.history.sizes["iteration"] == 2
    options = {"certified": False} if variable == "value" else {}  # a contract's stored GP
    first = solution.simulate(steps=1, **options)
    assert first[variable].values.flat[0] == pytest.approx(expected, rel=1e-4)
    resumed = resume(store, client, max_iterations=3)
    assert resumed.history.sizes["iteration"] == 3
    assert np.array_equal(resumed.history.estimate[:2], solution.history.estimate)
    assert not (resumed.payoff.lower < solution.payoff.lower).any()
    assert xr.open_zarr(store).load().attrs["format_version"] == FORMAT_VERSION


@pytest.mark.slow
@pytest.mark.parametrize("name", ["contract", "horizon"])
def test_a_contract_of_format_1_converges_where_a_new_run_does(stores, client, tmp_path, name):
    store = shutil.copytree(stores / f"1/{name}.zarr", tmp_path / "run.zarr")
    old = resume(store, client, max_iterations=100)
    new = solve(model_from_table(xr.open_zarr(store).attrs["model"]), client=client)
    assert old.converged and new.converged
    assert (old.payoff.lower <= new.payoff.upper).all() and (
        new.payoff.lower <= old.payoff.upper
    ).all()


@pytest.mark.slow
def test_a_run_that_had_no_bounds_gets_them_by_resuming(stores, client, tmp_path):
    store = shutil.copytree(stores / "2/not-convex.zarr", tmp_path / "run.zarr")
    assert load(store).payoff.lower.isnull().all()
    old, new = resume(store, client, max_iterations=30), solve(example("not_convex"), client=client)
    assert old.converged and old.payoff.lower[0] <= new.payoff.upper[0]
    assert new.payoff.lower[0] <= old.payoff.upper[0]


def test_a_finite_program_opens_and_resumes(stores, client, tmp_path):
    store = shutil.copytree(stores / "2/finite.zarr", tmp_path / "run.zarr")
    for solution in (load(store), resume(store, client)):
        assert solution.converged and solution.actions.tolist() == [0, 0, 1, 1, 1]
        assert solution.values[:2] == pytest.approx([6.96979302, 6.44237165])


@pytest.mark.slow
def test_a_program_of_format_1_is_checked_as_a_new_one_is(stores, client, tmp_path):
    old = resume(shutil.copytree(stores / "1/program.zarr", tmp_path / "run.zarr"), client)
    new = solve(model_from_table(xr.open_zarr(old.store).attrs["model"]), client=client)
    assert old.converged and old.summary["accuracy"]["euler_mean"] < 1e-3
    assert old.payoff.estimate.values == pytest.approx(new.payoff.estimate.values, rel=1e-5)


@pytest.mark.slow
def test_a_series_and_a_network_open(stores):
    for name, expected in {"perturbation": 1.210525, "network": 1.210354}.items():
        first = load(stores / f"2/{name}.zarr").simulate(steps=1)
        assert first.consumption.item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_sweep_opens_and_resumes(stores, client, tmp_path):
    store = shutil.copytree(stores / "2/sweep.zarr", tmp_path / "run.zarr")
    assert load(store)["status"].values.tolist() == ["unconverged", "invalid"]
    assert load(store)["estimate"][0].values == pytest.approx([2.26454679, 2.34242851])
    assert resume(store, client)["status"].values.tolist() == ["converged", "invalid"]
