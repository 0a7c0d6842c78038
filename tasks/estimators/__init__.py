"""GPs, their deep relatives, and active learning as scikit-learn estimators. This is public.

Kernels are scikit-learn's, so they add and multiply: `Radial(...) * RBF(...) + DotProduct()`.
Fitting a deep estimator or a `DropoutRegressor` needs the extra `deep`.
"""

from tasks.estimators.active import ActiveLearner, ActiveSubspace, ActiveSubspaceRegressor
from tasks.estimators.deep import (
    DeepActiveSubspaceRegressor,
    DeepEnsembleRegressor,
    DeepKernelRegressor,
    DropoutRegressor,
)
from tasks.estimators.gaussian import GPRegressor, SparseGPRegressor
from tasks.gp.likelihood import Radial

__all__ = [
    "ActiveLearner",
    "ActiveSubspace",
    "ActiveSubspaceRegressor",
    "DeepActiveSubspaceRegressor",
    "DeepEnsembleRegressor",
    "DeepKernelRegressor",
    "DropoutRegressor",
    "GPRegressor",
    "Radial",
    "SparseGPRegressor",
]
