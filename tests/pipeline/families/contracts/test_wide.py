"""A model of many dimensions, whose iterations are few and wide."""

import numpy as np
import pytest

from pipeline import load, resume, solve
from tests.helpers import baseline, numbers
from tests.references.event_tree import best_payoff

pytestmark = pytest.mark.slow

SIX_TYPES = baseline(
    types=list("abcdef"),
    endowments=np.linspace(0.1, 0.35, 6).tolist(),
    transition=(0.7 * np.eye(6) + 0.05).tolist(),
    beta=0.1,
)


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("wide") / "run.zarr"
    assert solve(SIX_TYPES, path, client, path_tasks=1).converged
    return path


def test_short_walks_bound_the_payoff_of_the_event_tree(store):
    # The tree's contract is feasible, and gives up little by pooling after its last period.
    tree, ours = best_payoff(SIX_TYPES, 0, 3, pool_afterwards=True), load(store).payoff.isel(type=0)
    assert tree - 1e-6 <= ours.upper
    assert ours.lower <= tree * 1.002
    assert ours.estimate == pytest.approx(tree, rel=0.005)


def test_same_numbers_on_other_workers_and_after_a_resume(store, client, tmp_path):
    solve(SIX_TYPES, tmp_path / "run.zarr", workers=1, path_tasks=1, max_iterations=2)
    assert resume(tmp_path / "run.zarr", client).converged
    assert numbers(tmp_path / "run.zarr") == numbers(store)
