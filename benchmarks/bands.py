"""How often each regressor's 95% bands cover the truth, after 300 labels. Needs the extra deep."""

import numpy as np

from benchmarks.common import table
from benchmarks.regressions import PROBLEMS, labelled
from pipeline.reproduce.surrogates import unexplained
from tasks import estimators

REGRESSORS = (
    estimators.GPRegressor(noise=None),
    estimators.SparseGPRegressor(50),
    estimators.DeepActiveSubspaceRegressor(1),
    estimators.DeepKernelRegressor(),
    estimators.DeepEnsembleRegressor(),
    estimators.DropoutRegressor(),
)


def main() -> None:
    for name, (_, noise) in PROBLEMS.items():
        inputs, labels, test, truth = labelled(name, 300)
        fresh, rows = np.random.default_rng(3).normal(truth, noise), []
        for regressor in REGRESSORS:
            mean, std = regressor.fit(inputs, labels).predict(test, return_std=True)
            narrow = regressor.predict(test, return_std=True, noise=False)[1]
            rows.append(
                [
                    type(regressor).__name__,
                    f"{unexplained(mean, truth):.0e}",
                    f"{np.mean(abs(mean - fresh) <= 1.96 * std):.0%}",
                    f"{np.mean(abs(mean - truth) <= 1.96 * narrow):.0%}",
                    f"{np.median(std) / truth.std():.3f}",
                ]
            )
        table([name, "Error", "Labels covered", "Function covered", "Width"], *rows)
