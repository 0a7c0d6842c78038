"""Rules for expectations over independent standard normal variables."""

import itertools

import numpy as np

from model_specs import InputError
from tasks.arrays import Floats, stream

MAX_NODES = 20_000
DEFAULT_SIZES = {"gauss-hermite": 5, "monte-carlo": 200}


def quadrature(
    rule: str, dimension: int, size: int | None = None, seed: int = 0
) -> tuple[Floats, Floats]:
    """Nodes (n, dimension) and weights.

    `size` nodes a dimension of Gauss-Hermite are exact to degree 2 size - 1 in each variable.
    The monomial rules are exact to total degree 3 with 2d nodes, and 5 with 2d^2 + 1.
    """
    if rule == "auto":
        rule = "gauss-hermite" if dimension <= 2 else "monomial-3"
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    size, axes = size or DEFAULT_SIZES.get(rule, 0), np.eye(dimension)
    counts = {
        "gauss-hermite": size**dimension,
        "monomial-3": 2 * dimension,
        "monomial-5": 2 * dimension**2 + 1,
        "monte-carlo": size,
    }
    if counts.get(rule, np.inf) > MAX_NODES:
        raise InputError(
            f"solver.integration: {rule} in {dimension} dimensions is unknown, or takes more than "
            f"{MAX_NODES:,} nodes. Choose monomial-3, or monte-carlo with fewer integration_nodes."
        )
    if rule == "gauss-hermite":
        points, masses = np.polynomial.hermite_e.hermegauss(size)
        picks = np.array(list(itertools.product(range(size), repeat=dimension)))
        return points[picks], (masses / masses.sum())[picks].prod(axis=1)
    if rule == "monomial-5":
        return _fifth_degree(axes)
    if rule == "monomial-3":
        half = np.sqrt(dimension) * axes
    else:  # antithetic draws, so that odd moments are exact
        half = stream(seed, "integration").normal(size=(-(-size // 2), dimension))
    return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))


def _fifth_degree(axes: Floats) -> tuple[Floats, Floats]:
    d = len(axes)
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    single, double = np.sqrt(d + 2) * axes, np.sqrt((d + 2) / 2) * np.reshape(pairs, (-1, d))
    weights = np.repeat([2 * (d + 2), (4 - d) / 2, 1], [1, 2 * d, 2 * len(pairs)]) / (d + 2) ** 2
    return np.vstack([np.zeros((1, d)), single, -single, double, -double]), weights
