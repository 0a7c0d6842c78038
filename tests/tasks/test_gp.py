"""GPs against scikit-learn, the textbook formulas and brute force."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from tasks.contracts.iteration.changes import relative_change
from tasks.gp.active_learning import best_spaced, reward_and_entropy
from tasks.gp.likelihood import Radial, fit_covariance
from tasks.gp.profiles import KERNELS, profile
from tasks.gp.regression import Covariance, Design, design_of

rng = np.random.default_rng(0)
INPUTS, ELSEWHERE, SCALES = rng.random((40, 2)), rng.random((15, 2)), np.array([0.7, 1.9])
LABELS = np.sin(6 * INPUTS[:, 0]) + 0.1 * INPUTS[:, 1]
EXACT = np.zeros(len(INPUTS))


@pytest.mark.parametrize(
    ("name", "theirs", "tolerance"),
    [
        ("squared-exponential", RBF(SCALES), 1e-8),
        ("matern-1/2", Matern(SCALES, nu=0.5), 5e-3),  # ours has its cusp rounded off
        ("matern-3/2", Matern(SCALES, nu=1.5), 1e-8),
        ("matern-5/2", Matern(SCALES, nu=2.5), 1e-8),
    ],
)
def test_posterior_matches_scikit_learn(name, theirs, tolerance):
    gp = Design(INPUTS, Covariance(name, SCALES, 1.0, 1e-4), EXACT).fit(LABELS)
    other = GaussianProcessRegressor(theirs, alpha=1e-4, optimizer=None)
    mean, std = other.fit(INPUTS, LABELS - LABELS.mean()).predict(ELSEWHERE, return_std=True)
    assert gp.mean(ELSEWHERE) == pytest.approx(mean + LABELS.mean(), abs=tolerance)
    assert gp.variance(ELSEWHERE) == pytest.approx(std**2, abs=tolerance)


def test_piecewise_polynomials_are_wendlands_in_three_dimensions():
    r = np.array([0.1, 0.5, 0.9, 1.5])
    rest = np.maximum(1 - r, 0)
    expected = [rest**2, rest**4 * (4 * r + 1), rest**6 * (35 * r**2 + 18 * r + 3) / 3]
    for q, values in enumerate(expected):
        kernel = KERNELS.index(f"piecewise-polynomial-{q}")
        assert profile(kernel, 3, r**2)[0] == pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize("kernel", range(len(KERNELS)), ids=KERNELS)
def test_derivatives_match_differences(kernel):
    squared, h = np.array([0.01, 0.3, 0.8]), 1e-7
    at, above, below = (profile(kernel, 2, squared + step) for step in (0, h, -h))
    for order in (0, 1):
        assert (above[order] - below[order]) / h == pytest.approx(at[order + 1], rel=1e-5)

    radial = Radial(SCALES, name=KERNELS[kernel])
    moved = radial.clone_with_theta(radial.theta + np.array([h, 0]))
    gradient = radial(INPUTS, eval_gradient=True)[1][:, :, 0]
    assert (moved(INPUTS) - radial(INPUTS)) / h == pytest.approx(gradient, abs=1e-5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_likelihood_finds_the_input_that_matters(kernel):
    covariance = fit_covariance(INPUTS, LABELS, EXACT, kernel)
    assert covariance.length_scales[1] > 3 * covariance.length_scales[0]
    mean = Design(INPUTS, covariance, EXACT).fit(LABELS).mean(ELSEWHERE)
    assert np.abs(mean - np.sin(6 * ELSEWHERE[:, 0]) - 0.1 * ELSEWHERE[:, 1]).mean() < 0.03


def test_leave_one_out_matches_refitting():
    covariance, doubt = Covariance("matern-5/2", SCALES, 2.0, 1e-6), rng.random(40) / 100
    centred = LABELS - LABELS.mean()
    misses = Design(INPUTS, covariance, doubt).leave_one_out(LABELS)
    for i in range(5):
        rest = np.arange(40) != i
        weights = Design(INPUTS[rest], covariance, doubt[rest]).solve(centred[rest])
        predicted = covariance.correlation(INPUTS[[i]], INPUTS[rest]) @ weights
        assert misses[i] == pytest.approx(centred[i] - predicted[0])


def test_acquisition_takes_the_best_and_skips_its_neighbours():
    candidates = np.array([[0.0], [1.0], [1.01], [-0.5]])
    chosen = best_spaced(candidates, np.array([9.0, 3, 2, 1]), np.zeros((1, 1)), 3, spacing=0.001)
    assert chosen.tolist() == [1, 3]


def test_score_and_error_are_the_papers():
    assert reward_and_entropy(np.array([2.0]), np.array([np.e])) == pytest.approx(2 + 10 / 2)
    assert relative_change(np.array([1.0, 1.0]), np.array([0.4, 1.8])) == pytest.approx(
        (0.5 / 2, 0.4)
    )


def test_inducing_points_come_close_to_the_full_gp_and_designs_are_reused():
    inputs = np.random.default_rng(1).random((600, 2))
    labels, covariance = (
        np.sin(6 * inputs[:, 0]) + inputs[:, 1],
        Covariance("matern-5/2", SCALES, 1.0, 1e-8),
    )
    full, sparse = (design_of(inputs, covariance, np.zeros(600), most) for most in (600, 100))
    assert len(sparse.fit(labels).inputs) == 100
    assert sparse.fit(labels).mean(ELSEWHERE) == pytest.approx(
        full.fit(labels).mean(ELSEWHERE), abs=5e-3
    )
    assert design_of(inputs.copy(), covariance, np.zeros(600), 600) is full
    assert design_of(inputs, covariance, np.ones(600), 600) is not full
