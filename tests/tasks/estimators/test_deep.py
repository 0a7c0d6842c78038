"""The regressors of the extra `deep`, and the arrays behind them."""

import pickle
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Matern
from sklearn.utils.estimator_checks import check_estimator

from model_specs import InputError
from tasks.deep import subspace
from tasks.deep.kernel import train_kernel
from tasks.deep.network import Network
from tasks.estimators import (
    DeepActiveSubspaceRegressor,
    DeepEnsembleRegressor,
    DeepKernelRegressor,
    DropoutRegressor,
)
from tests.helpers import ROOT, require

KINDS = (DeepActiveSubspaceRegressor, DeepKernelRegressor, DeepEnsembleRegressor, DropoutRegressor)
rng = np.random.default_rng(0)
# Capital, workers, an interest rate, and a year that never varies.
FIRMS = rng.uniform([1e6, 10, 0.01, 2020], [9e6, 500, 0.05, 2020], (800, 4))
PROFIT = 900 * FIRMS[:, 0] ** 0.4 * FIRMS[:, 1] ** 0.5 - FIRMS[:, 2] * FIRMS[:, 0]
NOISE = 0.05 * PROFIT.std()
BOOKS = rng.normal(PROFIT, NOISE)


@pytest.fixture
def torch():
    require(find_spec("torch"), "PyTorch")
    import torch

    return torch


@pytest.mark.parametrize("kind", KINDS)
def test_without_the_extra_fitting_gives_the_install_command(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[deep\]"') as caught:
        kind().fit(FIRMS, BOOKS)
    assert isinstance(caught.value, InputError)


def test_a_networks_derivatives_are_its_differences():
    network, points = Network.random([3, 6, 5, 2], rng), rng.normal(size=(4, 3))
    value, gradient, hessian = Network.from_arrays(network.arrays()).derivatives(points)
    assert value == pytest.approx(network(points))
    for axis, step in enumerate(1e-5 * np.eye(3)):
        above, below = network.derivatives(points + step), network.derivatives(points - step)
        assert gradient[..., axis] == pytest.approx((above[0] - below[0]) / 2e-5, abs=1e-8)
        assert hessian[..., axis] == pytest.approx((above[1] - below[1]) / 2e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("errors", "chosen", "tried"),
    [([0.5, 0.1, 0.06, 0.001], 2, 3), ([0.5, 0.2, 0.05, 0.01], 4, 4), ([1e-4, 1e-5, 0, 0], 1, 1)],
)
def test_the_elbow_is_where_the_error_stops_halving(errors, chosen, tried, monkeypatch):
    def trained(inputs, labels, dimension, seed, steps):
        return subspace.DeepSubspace(None, None, 0.0, errors[dimension - 1])

    monkeypatch.setattr(subspace, "train_subspace", trained)
    fitted, seen = subspace.train_to_the_elbow(FIRMS, BOOKS, 4, seed=0)
    assert (fitted.validation_error, list(seen.values())) == (errors[chosen - 1], errors[:tried])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "regressor",
    [
        DeepActiveSubspaceRegressor(1, steps=20),
        DeepKernelRegressor(steps=8),
        DeepEnsembleRegressor(2, steps=25),
        DropoutRegressor(n_passes=5, steps=20),
    ],
    ids=lambda regressor: type(regressor).__name__,
)
def test_scikit_learns_conventions_are_kept(regressor, torch):
    check_estimator(regressor)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_noisy_data_in_natural_units_is_fitted_and_covered(kind, torch):
    model = kind(steps=150 if kind is DeepKernelRegressor else 400).fit(FIRMS[:300], BOOKS[:300])
    mean, std = model.predict(FIRMS[300:], return_std=True)
    assert np.sqrt(np.mean((mean - PROFIT[300:]) ** 2)) < NOISE
    assert np.mean(abs(mean - BOOKS[300:]) < 1.96 * std) > 0.85
    assert np.median(std) < 2 * NOISE
    assert model.sample_y(FIRMS[300:305], 4000).std(axis=1) == pytest.approx(std[:5], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_constant_labels_are_predicted_exactly(kind, torch):
    model = kind(steps=5).fit(FIRMS[:12], np.full(12, 0.7))
    assert model.predict(FIRMS[20:25]) == pytest.approx(0.7, abs=1e-9)


@pytest.mark.slow
def test_one_feature_serves_a_radial_ridge_in_twenty_dimensions(torch):
    own = np.random.default_rng(7)
    points, plane = own.normal(size=(1000, 20)), np.linalg.qr(own.normal(size=(20, 2)))[0]
    heights = np.exp(-((points @ plane) ** 2).sum(axis=1))
    model = DeepActiveSubspaceRegressor().fit(points[:500], heights[:500])
    assert model.transform(points).shape == (1000, 1)
    assert model.score(points[500:], heights[500:]) > 0.999


@pytest.mark.slow
def test_a_seed_fixes_the_fit_and_predicting_needs_no_torch(torch):
    state, models = torch.get_rng_state(), [kind(steps=5).fit(FIRMS, BOOKS) for kind in KINDS]
    for model in models:
        same, other = (clone(model).set_params(random_state=s).fit(FIRMS, BOOKS) for s in (0, 1))
        assert (same.predict(FIRMS) == model.predict(FIRMS)).all()
        assert (other.predict(FIRMS) != model.predict(FIRMS)).any()
    assert torch.equal(state, torch.get_rng_state())
    code = (
        "import pickle, sys; from dyninc import *\n"
        "for model in pickle.load(sys.stdin.buffer): model.sample_y([[2e6, 99, 0.02, 2020]])\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(models), cwd=ROOT, check=True)


@pytest.mark.slow
def test_the_deep_kernels_loss_has_the_slopes_of_the_likelihood(torch):
    from tasks.deep.training import correlation, gp_loss, parameter, tensor

    points, labels, move = rng.normal(size=(3, 12, 2))

    def dense(step):
        total = Matern(nu=2.5)(points + step * move) + (0.1 + step) * np.eye(12)
        amplitude = np.mean(labels * np.linalg.solve(total, labels))
        return np.linalg.slogdet(amplitude * total)[1] / 24

    step = parameter(np.zeros(()))
    features = tensor(points) + step * tensor(move)
    loss = gp_loss(correlation("matern-5/2", features, features), 0.1 + step, tensor(labels))
    loss.backward()
    assert loss.item() == pytest.approx(dense(0))
    assert step.grad.item() == pytest.approx((dense(1e-6) - dense(-1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.slow
def test_a_warm_start_follows_labels_that_have_moved(torch):
    inputs, labels = FIRMS[:200], np.column_stack([PROFIT, PROFIT**1.2])[:200]
    moved = 3 * labels - 1e9
    cold = subspace.train_subspace(inputs, labels, 1, 0, steps=300)
    warm = subspace.train_subspace(inputs, moved, 1, 0, cold, steps=50)
    assert (np.abs(warm.network(inputs) - moved).mean(axis=0) < 0.02 * moved.std(axis=0)).all()
    first = train_kernel(inputs, labels, 2, "matern-5/2", 0, steps=100)
    second = train_kernel(inputs, moved, 2, "matern-5/2", 0, first, steps=5)
    misses = second.design(inputs).leave_one_out(moved)
    assert (np.abs(misses).mean(axis=0) < 0.02 * moved.std(axis=0)).all()


@pytest.mark.parametrize(
    ("regressor", "message"),
    [
        (DeepActiveSubspaceRegressor(0), "n_components: give a whole number of at least 1"),
        (DeepKernelRegressor(kernel="rbf"), "kernel: 'rbf' is unknown"),
        (DeepEnsembleRegressor(1), "n_estimators: give a whole number of at least 2"),
        (DropoutRegressor(1.0), "dropout: give a chance"),
        (DropoutRegressor(random_state=-1), "random_state: give None"),
    ],
)
def test_a_wrong_parameter_is_named(regressor, message):
    require(find_spec("torch"), "PyTorch")
    with pytest.raises(InputError, match=message):
        regressor.fit(FIRMS, BOOKS)
