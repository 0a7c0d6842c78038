"""What an earlier release stored opens whole, and resumes."""

import shutil

import numpy as np
import pytest

from pipeline import load, resume
from tests.helpers import ROOT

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
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.tar.gz", folder, filter="data")
    return folder


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1(stores, client, name):
    store, (variable, expected) = stores / f"{name}.zarr", FORMAT_1[name]
    solution = load(store)
    assert solution.history.sizes["iteration"] == 2
    options = {"certified": False} if variable == "value" else {}  # a contract's stored GP
    first = solution.simulate(steps=1, **options)
    assert float(first[variable][0]) == pytest.approx(expected, rel=1e-4)
    resumed = resume(store, client, max_iterations=3)
    assert resumed.history.sizes["iteration"] == 3
    assert np.array_equal(resumed.history.estimate[:2], solution.history.estimate)
