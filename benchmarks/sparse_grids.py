"""Our sparse grids beside Tasmanian's, on the same function and of the same level."""

import time
from typing import Any

import numpy as np

from benchmarks.common import table
from tests.tasks.approximation.test_sparse_grids import kinked, regular

BASES = ["Smolyak", "hats", "quadratic", "cubic"]


def peer(tasmanian: Any, order: int, dimension: int, level: int) -> Any:
    if order == 0:
        grid = tasmanian.makeGlobalGrid(dimension, 1, level, "level", "clenshaw-curtis")
    else:
        rule = "localp" if order == 1 else "semi-localp"
        grid = tasmanian.makeLocalPolynomialGrid(dimension, 1, level, order, rule)
    grid.setDomainTransform(np.tile([0.0, 1.0], (dimension, 1)))
    grid.loadNeededPoints(kinked(grid.getNeededPoints()))
    return grid


def main() -> None:
    try:
        import Tasmanian
    except (ImportError, OSError) as error:
        print(f"Skipped, since Tasmanian does not load: {error}\n")
        return
    rows = []
    for dimension, level in ((3, 6), (10, 3)):
        points = np.random.default_rng(0).random((5000, dimension))
        for order, basis in enumerate(BASES):
            grid, other = regular(order, dimension, level), peer(Tasmanian, order, dimension, level)
            coefficients = grid.fit(kinked(grid.points))
            grid.evaluate(coefficients, points[:1])
            began, ours = time.process_time(), grid.evaluate(coefficients, points)
            between, theirs = time.process_time(), other.evaluateBatch(points)
            seconds = f"{between - began:.3f}", f"{time.process_time() - between:.3f}"
            rows.append([basis, dimension, len(grid), f"{abs(ours - theirs).max():.0e}", *seconds])
    table(["Basis", "States", "Points", "Largest gap", "Our seconds", "Tasmanian's"], *rows)


if __name__ == "__main__":
    main()
