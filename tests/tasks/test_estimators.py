"""The public estimators."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import DotProduct, ExpSineSquared
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from tasks.estimators import ActiveLearner, ActiveSubspace, GPRegressor, Radial

rng = np.random.default_rng(0)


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


def test_active_learning_goes_where_there_are_no_points():
    candidates = np.linspace(0, 3, 61)[:, None]
    learner = ActiveLearner(lambda x: np.sin(2 * x[:, 0]), candidates, count=6).fit(
        candidates[:16:3]
    )
    assert learner.X_[6:].min() > 0.8
    assert learner.predict(candidates) == pytest.approx(np.sin(2 * candidates[:, 0]), abs=0.05)


def test_a_subspace_is_found_from_labels_alone_in_a_pipeline():
    x, direction = rng.uniform(-1, 1, (80, 4)), np.array([0.8, 0.0, -0.6, 0.0])
    y = np.exp(x @ direction)
    assert ActiveSubspace(1).fit(x, y).components_[0] == pytest.approx(direction, abs=0.01)
    assert (
        cross_val_score(make_pipeline(ActiveSubspace(1), GPRegressor(noise=1e-4)), x, y, cv=2).min()
        > 0.99
    )
