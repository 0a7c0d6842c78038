"""Kubler and Scheidegger (2019), appendix B: three functions with known active subspaces."""

import numpy as np

from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study
from pipeline.reproduce.surrogates import gradients_of
from tasks.estimators import ActiveSubspaceRegressor, GPRegressor

RATES = np.array([0.01, 0.7, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.09, 0.1])
EXAMPLES = {  # by equation: the function, its inputs, training points, and the published dimension
    "(28)": (lambda x: np.exp(x @ [0.3, 0.7]), 2, 16, 1),
    "(29)": (lambda x: np.exp(x @ RATES), 10, 40, 1),
    "(30)": (lambda x: x[:, 1] * x[:, 2] * np.exp(x @ RATES), 10, 200, 3),
}


@styled
def study(_: Runs) -> Study:
    rows: list[Row] = []
    rng, (figure, all_axes) = np.random.default_rng(0), panels("Eigenvalues", len(EXAMPLES))
    for (name, (function, dimension, count, published)), axes in zip(
        EXAMPLES.items(), all_axes, strict=True
    ):
        inputs, test = rng.uniform(-1, 1, (count, dimension)), rng.uniform(-1, 1, (1000, dimension))
        gradients = gradients_of(function, inputs)
        gp = GPRegressor("squared-exponential")
        reduced = ActiveSubspaceRegressor(regressor=gp).fit(inputs, function(inputs), gradients)
        guesses = {
            "error_on_subspace": reduced.predict(test),
            "error_of_full_gp": gp.fit(inputs, function(inputs)).predict(test),
        }
        truth = function(test)
        errors = {k: np.linalg.norm(v - truth) / np.linalg.norm(truth) for k, v in guesses.items()}
        found = reduced.subspace_.n_components_
        rows.append(
            {
                "equation": name,
                "inputs": dimension,
                "published": published,
                "dimension": found,
                "points": count,
                **errors,
            }
        )
        axes.semilogy(np.arange(dimension) + 1, reduced.subspace_.eigenvalues_ + 1e-20, "o")
        axes.set(xlabel="rank", title=f"Eq. {name}")
    note = "Errors are relative root mean squares at 1,000 uniform points."
    return Study({"The dimension at the spectral gap": rows}, [note], [figure])
