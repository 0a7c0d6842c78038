"""What the studies of deep active subspaces share: the borehole, and the linear rival."""

from collections.abc import Callable

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from pipeline.output.figures import panels
from pipeline.reproduce.study import Row, Study
from tasks.arrays import Floats
from tasks.deep.extra import require_torch
from tasks.estimators import ActiveSubspace, DeepActiveSubspaceRegressor, GPRegressor

DIMENSIONS = (1, 2, 3)
BOREHOLE_LIMITS = np.array(
    [
        [0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855],
        [0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045],
    ]
)


def borehole(inputs: Floats) -> Floats:
    """The flow of water between two aquifers, in cubic metres a year."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = inputs.T
    log_ratio = np.log(reach / radius)
    resistance = log_ratio * (1 + upper / lower) + 2 * length * upper / (radius**2 * conductivity)
    return np.asarray(2 * np.pi * upper * (upper_head - lower_head) / resistance)


def gradients_of(function: Callable[[Floats], Floats], inputs: Floats) -> Floats:
    """By the complex step, which is exact to rounding."""
    steps = 1e-20j * np.eye(inputs.shape[1])
    return np.transpose([function(inputs + step).imag for step in steps]) * 1e20


def unexplained(guesses: Floats | tuple[Floats, Floats], truth: Floats) -> float:
    """The mean squared error, as a share of the variance."""
    return float(np.mean((guesses - truth) ** 2) / truth.var())


def compare(
    function: Callable[[Floats], Floats],
    inputs: Floats,
    test: Floats,
    published: tuple[int | None, int | None],
) -> Study:
    """Linear and deep subspaces of each dimension. `published` has the dimension each chose."""
    require_torch("This study")
    labels, truth, gradients = function(inputs), function(test), gradients_of(function, inputs)
    gap = ActiveSubspace().fit(inputs, gradients=gradients)
    elbow = DeepActiveSubspaceRegressor().fit(inputs, labels)
    links = {
        "linear_with_cubic": make_pipeline(PolynomialFeatures(3), LinearRegression()),
        "linear_with_gp": GPRegressor(noise=None),
    }
    rows: list[Row] = []
    for dimension in DIMENSIONS:
        linear = ActiveSubspace(dimension).fit(inputs, gradients=gradients).transform
        guesses = {
            name: link.fit(linear(inputs), labels).predict(linear(test))
            for name, link in links.items()
        }
        deep = elbow
        if dimension != elbow.n_components_:
            deep = DeepActiveSubspaceRegressor(dimension).fit(inputs, labels)
        guesses["deep"] = deep.predict(test)
        rows.append(
            {"dimension": dimension} | {k: unexplained(v, truth) for k, v in guesses.items()}
        )

    figure, (spectrum, errors, feature) = panels("Linear and deep active subspaces", 3)
    spectrum.semilogy(np.arange(inputs.shape[1]) + 1, gap.eigenvalues_ + 1e-20, "o")
    spectrum.set(xlabel="rank", ylabel="eigenvalue")
    for name in guesses:
        errors.semilogy(DIMENSIONS, [row[name] for row in rows], "o-", label=name.replace("_", " "))
    errors.set(xlabel="dimension", ylabel="error", xticks=DIMENSIONS)
    errors.legend()
    feature.plot(gap.transform(test)[:, 0], elbow.transform(test)[:, 0], ".", markersize=2)
    feature.set(xlabel="first linear coordinate", ylabel="first deep coordinate")

    chosen = [
        {"rule": "spectral gap", "published": published[0], "dimension": gap.n_components_},
        {"rule": "validation elbow", "published": published[1], "dimension": elbow.n_components_},
    ]
    note = (
        f"Each is fitted to {len(inputs)} labels, and the linear subspace also to exact gradients. "
        f"Errors are mean squares at {len(test):,} other points, over the function's variance."
    )
    return Study({"The dimension chosen": chosen, "Errors": rows}, [note], [figure])
