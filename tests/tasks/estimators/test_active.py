"""Active learning and linear subspaces."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from tasks.estimators import ActiveLearner, ActiveSubspace, GPRegressor

rng = np.random.default_rng(0)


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
