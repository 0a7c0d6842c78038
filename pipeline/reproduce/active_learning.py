"""Renner and Scheidegger (2022), section 4.3: active learning against uniform sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study
from tasks.arrays import Floats
from tasks.estimators import ActiveLearner, GPRegressor

SEEDS, CANDIDATES, TEST_POINTS = 20, 1000, 1000


class Example(NamedTuple):
    function: Callable[[Floats], Floats]
    limits: tuple[float, float]
    first: int | list[list[float]]  # a number of random inputs, or the inputs
    added: int
    dimension: int
    published: str


EXAMPLES = {
    "x^sin(x)": Example(
        lambda x: x[:, 0] ** np.sin(x[:, 0]),
        (0, 5),
        [[0.1], [0.5], [4.3], [4.5], [4.9]],
        2,
        1,
        "from 0.51 to 0.01",
    ),
    "|sin(pi x / 2)|": Example(
        lambda x: np.abs(np.sin(np.pi / 2 * x[:, 0])), (-1, 1), 1, 9, 1, "almost 10 times better"
    ),
    "Gaussian peak": Example(
        lambda x: np.exp(-25 * ((x - 0.8) ** 2).sum(axis=1)),
        (0, 1),
        100,
        40,
        2,
        "about 10 times better",
    ),
}


def mean_errors(example: Example, seed: int) -> dict[str, float]:
    """Eq. (28) at first, and after adding points in each way."""
    rng = np.random.default_rng(seed)

    def uniform(count: int) -> Floats:
        return rng.uniform(*example.limits, (count, example.dimension))

    first = uniform(example.first) if isinstance(example.first, int) else np.array(example.first)
    # Limits from the domain, since a handful of points says little about a length scale.
    width = example.limits[1] - example.limits[0]
    gp = GPRegressor(
        ConstantKernel(1.0, (0.1, 100)) * RBF(0.2 * width, (0.05 * width, 0.5 * width))
    )
    test, candidates, both = (
        uniform(TEST_POINTS),
        uniform(CANDIDATES),
        np.vstack([first, uniform(example.added)]),
    )

    def error(fitted: GPRegressor | ActiveLearner) -> float:
        return float(np.abs(fitted.predict(test) - example.function(test)).mean())

    return {
        "at_first": error(gp.fit(first, example.function(first))),
        "uniform": error(gp.fit(both, example.function(both))),
        **{
            name: error(
                ActiveLearner(example.function, candidates, example.added, score, gp).fit(first)
            )
            for name, score in {"score_27": "paper", "variance": "variance"}.items()
        },
    }


@styled
def study(_: Runs) -> Study:
    rows: list[Row] = []
    figure, all_axes = panels(f"Mean error, over {SEEDS} seeds", len(EXAMPLES))
    for (name, example), axes in zip(EXAMPLES.items(), all_axes, strict=True):
        trials = [mean_errors(example, seed) for seed in range(SEEDS)]
        errors = {way: np.array([trial[way] for trial in trials]) for way in trials[0]}
        medians = {way: float(np.median(values)) for way, values in errors.items()}
        ratio, wins = (
            medians["uniform"] / medians["score_27"],
            int((errors["score_27"] < errors["uniform"]).sum()),
        )
        rows.append(
            {
                "example": name,
                **medians,
                "ratio": ratio,
                "wins": wins,
                "published": example.published,
            }
        )
        axes.boxplot(list(errors.values()), tick_labels=[way.replace("_", " ") for way in errors])
        axes.set(yscale="log", title=name)
    note = (
        "The ratio and the wins are those of score (27) over uniform sampling, with as many points."
    )
    return Study({f"Mean absolute error: the median of {SEEDS} seeds": rows}, [note], [figure])
