"""Renner and Scheidegger (2022), section 4.3: active learning against uniform sampling,
and against sparse grids."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study
from tasks.approximation.sparse_grids import LocalGrid, SmolyakGrid, SparseGrid
from tasks.arrays import Floats
from tasks.estimators import ActiveLearner, GPRegressor

SEEDS, CANDIDATES, TEST_POINTS = 20, 1000, 1000
# Figure 3. Levels count from 1 at the centre, as in Brumm and Scheidegger (2017).
PEAK, LEVELS, THRESHOLD, SIZES = "Gaussian peak", range(3, 8), 1e-6, (100, 110, 120, 130, 140)
WAYS = {"uniform": "GP, uniform", "score_27": "GP, active learning"}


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


class Trial(NamedTuple):
    """One seed of an example."""

    example: Example
    gp: GPRegressor
    inputs: dict[str, Floats]  # by the way in which they were added, in their order
    test: Floats

    def error(self, predictions: Floats) -> float:
        """Eq. (28)."""
        return float(np.abs(predictions - self.example.function(self.test)).mean())

    def gp_error(self, way: str, count: int | None = None) -> float:
        inputs = self.inputs[way][:count]
        fitted = self.gp.fit(inputs, self.example.function(inputs))
        return self.error(np.asarray(fitted.predict(self.test)))

    def grid_error(self, grid: SparseGrid) -> float:
        return self.error(grid.evaluate(_coefficients(self.example, grid), self.test)[:, 0])


def trial_of(example: Example, seed: int) -> Trial:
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
    learnt = {
        name: ActiveLearner(example.function, candidates, example.added, score, gp).fit(first).X_
        for name, score in {"score_27": "paper", "variance": "variance"}.items()
    }
    return Trial(example, gp, {"at_first": first, "uniform": both, **learnt}, test)


def _coefficients(example: Example, grid: SparseGrid) -> Floats:
    return grid.fit(example.function(grid.points)[:, None])


def _adaptive_grids(example: Example, order: int) -> list[SparseGrid]:
    grids: list[SparseGrid] = [LocalGrid.regular(example.dimension, LEVELS[0] - 1, order)]
    for _ in LEVELS[1:]:
        surpluses = np.abs(_coefficients(example, grids[-1]))[:, 0]
        grids.append(grids[-1].refined(surpluses, THRESHOLD, most=10_000))
    return grids


def against_sparse_grids(trials: list[Trial]) -> list[Row]:
    example = trials[0].example
    grids: dict[str, list[SparseGrid]] = {
        "adaptive sparse grid": _adaptive_grids(example, order=1),
        "adaptive sparse grid, cubic": _adaptive_grids(example, order=3),
        "Smolyak": [SmolyakGrid.regular(example.dimension, level - 1) for level in LEVELS],
    }
    errors: list[tuple[str, int | None, int, list[float]]] = [
        (method, None, size, [trial.gp_error(way, size) for trial in trials])
        for way, method in WAYS.items()
        for size in SIZES
    ]
    errors += [
        (method, level, len(grid), [trial.grid_error(grid) for trial in trials])
        for method, own in grids.items()
        for level, grid in zip(LEVELS, own, strict=True)
    ]
    return [
        {"method": method, "level": level, "points": size, "error": float(np.median(by_seed))}
        for method, level, size, by_seed in errors
    ]


def _figure_3(trial: Trial, rows: list[Row]) -> Figure:
    figure, (left, right) = panels("Figure 3: the Gaussian peak", 2)
    square = np.stack(np.meshgrid(*[np.linspace(0, 1, 60)] * 2))
    heights = trial.example.function(square.reshape(2, -1).T).reshape(square.shape[1:])
    left.contour(*square, heights, colors="0.8")
    for way, method in WAYS.items():
        left.scatter(*trial.inputs[way][SIZES[0] :].T, s=12, label=method)
    left.set(title="The points that one seed adds")
    for method in dict.fromkeys(row["method"] for row in rows):
        line = [(row["points"], row["error"]) for row in rows if row["method"] == method]
        right.semilogy(*np.transpose(line), ".-", label=method)
    right.set(xlabel="points", title="Mean error")
    right.legend()
    return figure


@styled
def study(_: Runs) -> Study:
    rows: list[Row] = []
    figure, all_axes = panels(f"Mean error, over {SEEDS} seeds", len(EXAMPLES))
    trials = {name: [trial_of(e, seed) for seed in range(SEEDS)] for name, e in EXAMPLES.items()}
    for (name, example), axes in zip(EXAMPLES.items(), all_axes, strict=True):
        own = trials[name]
        errors = {way: np.array([trial.gp_error(way) for trial in own]) for way in own[0].inputs}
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
    comparison = against_sparse_grids(trials[PEAK])
    tables = {
        f"Mean absolute error: the median of {SEEDS} seeds": rows,
        "Figure 3: the Gaussian peak, against sparse grids": comparison,
    }
    published = (
        "The paper finds that active learning beats an adaptive sparse grid of levels 3 to 7, with "
        f"a threshold of {THRESHOLD:g}. It has neither the cubic basis nor Smolyak's."
    )
    return Study(tables, [note, published], [figure, _figure_3(trials[PEAK][0], comparison)])
