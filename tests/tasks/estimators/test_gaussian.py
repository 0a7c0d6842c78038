"""The exact and the sparse GP."""

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, ExpSineSquared, Matern
from sklearn.utils.estimator_checks import check_estimator

from model_specs import InputError
from tasks.estimators import GPRegressor, Radial, SparseGPRegressor
from tasks.gp.variational import VariationalDesign, bound, learn_inducing

rng = np.random.default_rng(0)
X, ELSEWHERE = rng.uniform(0, 3, (30, 2)), rng.uniform(-1, 4, (7, 2))
Y = rng.normal(100 + 20 * np.sin(X[:, 0]) * X[:, 1], 2)


@pytest.mark.filterwarnings("ignore")
def test_the_gp_keeps_scikit_learns_conventions():
    results = check_estimator(GPRegressor(Radial(3.0, "fixed"), noise=1e-2), on_fail=None)
    assert len(results) > 30
    assert [result["check_name"] for result in results if result["status"] == "failed"] == []


def test_sums_and_products_of_kernels_extrapolate_a_trend_with_a_cycle():
    x = np.linspace(0, 5, 41)[:, None]
    kernel = DotProduct() + Radial(30.0, name="matern-5/2") * ExpSineSquared(
        1, 1, periodicity_bounds="fixed"
    )
    gp = GPRegressor(kernel).fit(x, (x + np.sin(2 * np.pi * x))[:, 0])
    assert gp.predict([[7.25]]) == pytest.approx(8.25, abs=0.02)
    assert 0 < np.abs(gp.leave_one_out_).max() < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_sparse_gp_keeps_scikit_learns_conventions():
    check_estimator(SparseGPRegressor(10, steps=5))


def test_covariance_and_draws_are_scikit_learns():
    ours = GPRegressor(noise=None).fit(X, Y)
    signal, white = ours.kernel_.k1, ours.kernel_.k2
    kernel = signal.k1 * Matern(signal.k2.length_scale, nu=2.5)
    options = {"normalize_y": True, "optimizer": None}
    noisy = GaussianProcessRegressor(kernel + white, alpha=0, **options).fit(X, Y)
    smooth = GaussianProcessRegressor(kernel, alpha=white.noise_level, **options).fit(X, Y)
    for theirs, noise in ((noisy, True), (smooth, False)):
        for spread in ({"return_cov": True}, {"return_std": True}):
            found = ours.predict(ELSEWHERE, noise=noise, **spread)
            for part, expected in zip(found, theirs.predict(ELSEWHERE, **spread), strict=True):
                assert part == pytest.approx(expected, abs=1e-6)
        draws = ours.sample_y(ELSEWHERE, 4, random_state=3, noise=noise)
        assert draws == pytest.approx(theirs.sample_y(ELSEWHERE, 4, random_state=3), abs=1e-5)


@pytest.mark.parametrize(
    "prior", [stats.lognorm(0.1, scale=3), stats.gamma(20, scale=0.01), stats.uniform(4, 2)]
)
def test_a_prior_gives_the_mode_that_a_grid_finds(prior):
    gp = GPRegressor(RBF(1.0), noise=0.05, priors={"length_scale": prior}).fit(X, Y)
    plain = GaussianProcessRegressor(RBF(), alpha=0.05, normalize_y=True, optimizer=None).fit(X, Y)
    grid = np.geomspace(0.1, 7, 500)
    posterior = [plain.log_marginal_likelihood([np.log(each)]) for each in grid] + prior.logpdf(
        grid
    )
    assert gp.kernel_.length_scale == pytest.approx(grid[posterior.argmax()], rel=0.01)


def test_priors_reach_each_input_and_beyond_the_default_limits():
    priors = {
        "length_scale": stats.lognorm(1e-3, scale=[0.5, 5000]),
        "k2__noise_level": stats.lognorm(1e-3, scale=0.3),
    }
    kernel = GPRegressor(noise=None, priors=priors, restarts=1).fit(X, Y).kernel_
    assert np.exp(kernel.theta[1:]) == pytest.approx([0.5, 5000, 0.3], rel=0.01)


@pytest.mark.parametrize(
    ("regressor", "message"),
    [
        (GPRegressor(priors={"lengthscale": stats.gamma(2)}), "Did you mean 'length_scale'"),
        (GPRegressor(priors={"length_scale": stats.norm()}), "of positive numbers"),
        (GPRegressor(priors={"length_scale": 2.0}), "continuous distribution"),
        (GPRegressor(priors={"length_scale": stats.gamma([1, 2, 3])}), "one number, or as 2"),
        (GPRegressor(priors=stats.gamma(2)), "priors: give a dictionary"),
        (GPRegressor(noise=-1), "noise: give a variance"),
        (SparseGPRegressor(0), "n_inducing: give a whole number"),
        (SparseGPRegressor(kernel="matern"), "kernel: 'matern' is unknown"),
    ],
)
def test_a_wrong_parameter_is_named(regressor, message):
    with pytest.raises(InputError, match=message):
        regressor.fit(X, Y)


def test_the_bound_and_its_slopes_are_those_of_the_dense_formula():
    labels, inducing, kernel = rng.normal(size=(30, 2)), ELSEWHERE, Matern(nu=2.5)

    def dense(inducing=inducing, lengths=1.0, noise=0.1):
        cross = kernel(X / lengths, inducing / lengths)
        explained = cross @ np.linalg.solve(kernel(inducing / lengths), cross.T)
        total = explained + noise * np.eye(30)
        amplitude = np.mean(labels * np.linalg.solve(total, labels))
        fit = stats.multivariate_normal(cov=amplitude * total).logpdf(labels.T).sum()
        return fit - 2 * (30 - explained.trace()) / (2 * noise)

    def slope(function):
        return pytest.approx((function(1e-5) - function(-1e-5)) / 2e-5, rel=1e-5)

    found, move = bound("matern-5/2", X, labels, inducing, 0.1), rng.normal(size=inducing.shape)
    assert found.value == pytest.approx(dense())
    assert np.sum(found.by_inducing * move) == slope(lambda h: dense(inducing + h * move))
    assert found.by_log_lengths[1] == slope(lambda h: dense(lengths=np.exp([0, h])))
    assert found.by_log_noise == slope(lambda h: dense(noise=0.1 * np.exp(h)))


def test_with_every_input_inducing_the_sparse_gp_is_the_exact_one():
    covariance = learn_inducing(X, Y, 10, "matern-5/2", steps=10).covariance
    design = VariationalDesign.of(X, covariance, X)
    kernel = ConstantKernel(covariance.amplitude) * Matern(covariance.length_scales, nu=2.5)
    noise = covariance.noise * covariance.amplitude
    exact = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(X, Y - Y.mean())
    mean, joint = exact.predict(ELSEWHERE, return_cov=True)
    assert design.fit(Y).mean(ELSEWHERE) == pytest.approx(Y.mean() + mean, abs=1e-4)
    assert design.joint(ELSEWHERE) == pytest.approx(joint, abs=1e-4)
    assert design.variance(ELSEWHERE) == pytest.approx(joint.diagonal(), abs=1e-4)


@pytest.mark.slow
def test_the_sparse_gp_finds_a_wage_curve_and_its_noise_in_natural_units():
    def wage(people):
        return 9000 * np.log(people[:, 0]) - 12 * (people[:, 1] - 50) ** 2

    people = np.random.default_rng(1).uniform([1e3, 20, 0, 2020], [1e6, 65, 1e-4, 2020], (4000, 4))
    people = people[people[:, 1].argsort()]
    gp = SparseGPRegressor(100).fit(people, np.random.default_rng(2).normal(wage(people), 2000))
    mean, std = gp.predict(people, return_std=True, noise=False)
    assert np.std(mean - wage(people)) < 500
    assert np.sqrt(gp.noise_variance_) == pytest.approx(2000, rel=0.05)
    assert np.mean(abs(mean - wage(people)) < 1.96 * std) > 0.85
