"""Posterior draws against scikit-learn, and each approximator's derivatives against differences."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from tasks.deep.network import Network
from tasks.deep.subspace import DeepSubspace
from tasks.gp.regression import Covariance, Design
from tasks.recursive.fitted.kinds import APPROXIMATORS
from tasks.recursive.fitted.sharpening import sharpened
from tasks.recursive.fitted.values import BoxedValue
from tasks.recursive.gp.draws import anchors_in, drawn_gps
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Space
from tests.references.capitals import Capitals


def smooth(points):
    return np.column_stack([np.log(1 + points.sum(axis=1)), np.sin(points.prod(axis=1))])


def test_draws_have_the_posteriors_mean_and_covariance():
    rng, inputs = np.random.default_rng(0), np.array([[0.0], [0.2], [0.3], [0.9]])
    labels, points = np.sin(5 * inputs), np.array([[0.1], [0.2], [0.5], [0.7], [1.0]])
    design = Design(
        inputs, Covariance("squared-exponential", np.array([0.25]), 4.0, 0.01), np.zeros(4)
    )
    anchors = anchors_in(np.array([[0.0], [1.0]]), 4, rng)
    drawn = drawn_gps(design.fit(labels, np.zeros(1)), inputs, design.solve, anchors, rng)
    values = np.array([gp.mean(points)[:, 0] for gp in islice(drawn, 2000)])
    theirs = GaussianProcessRegressor(4.0 * RBF(0.25), alpha=0.04, optimizer=None)
    mean, covariance = theirs.fit(inputs, labels).predict(points, return_cov=True)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (values - mean).T)
    assert white.mean(axis=1) == pytest.approx(np.zeros(5), abs=4 / np.sqrt(2000))
    assert np.cov(white) == pytest.approx(np.eye(5), abs=4 * np.sqrt(2 / 2000))


def shaped_at_random(name, rng):
    """As if it had learnt, which would need PyTorch."""
    settings = ProgramSettings(approximator=name, initial_points=30)
    fit = APPROXIMATORS[name].zero(Space(Capitals(2).model()), settings)
    if name == "deep-subspace":
        networks = (Network.random([2, 4, 2], rng) for _ in range(2))
        return replace(fit, trained=DeepSubspace(*networks, 1.0, 1.0))
    if name in ("sparse-gp", "deep-kernel"):
        covariance = replace(fit.gp.covariance, noise=1e-4)
        fit = replace(fit, gp=replace(fit.gp, inputs=fit.points[:8], covariance=covariance))
    return replace(fit, network=Network.random([2, 4, 2], rng)) if "deep" in name else fit


@pytest.mark.parametrize("name", APPROXIMATORS)
def test_derivatives_match_differences_also_beyond_the_box(name):
    rng = np.random.default_rng(0)
    fit = shaped_at_random(name, rng)
    fit = type(fit).from_arrays(fit.fitter()(smooth(fit.points)).arrays())
    values = BoxedValue(np.array([[1.0, -5], [3, 5]]), fit)
    states, mix = np.array([[1.3, 2.1], [2.7, -3.3], [3.5, 1.1]]), rng.random((3, 2))
    value, gradient, hessian = values.local(states, mix)
    assert value == pytest.approx(values(states, mix), abs=1e-9)
    for axis, step in enumerate(1e-4 * np.eye(2)):
        above, below = values.local(states + step, mix), values.local(states - step, mix)
        assert gradient[:, axis] == pytest.approx((above[0] - below[0]) / 2e-4, abs=1e-6)
        assert hessian[:2, axis] == pytest.approx((above[1] - below[1])[:2] / 2e-4, abs=1e-6)


def test_sharpening_fits_unseen_points_closely():
    rng = np.random.default_rng(0)
    start = DeepSubspace(Network.random([2, 6, 2], rng), Network.random([2, 8, 2], rng), 1.0, 1.0)
    points, unseen = rng.random((200, 2)), rng.uniform(0.1, 0.9, (50, 2))
    found = sharpened(start, points, 1000 * smooth(points), rng)
    assert found.network(unseen) == pytest.approx(1000 * smooth(unseen), abs=1)
