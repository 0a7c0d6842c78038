"""Active subspaces (Constantine 2015): the few directions along which a function varies."""

import numpy as np

from tasks.arrays import Floats

MAX_DIMENSION = 10  # beyond which a GP gains little from the projection
NUMERICAL_ZERO = 1e-14


def spectrum(gradients: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues, largest first, and eigenvectors in columns, of the mean outer product."""
    _, sizes, axes = np.linalg.svd(gradients, full_matrices=False)
    # Signs are fixed, so that directions from one iteration to the next can be compared.
    signs = np.where(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)] < 0, -1.0, 1.0)
    return sizes**2 / len(gradients), axes.T * signs


def spectral_gap(eigenvalues: Floats) -> tuple[int, float]:
    """After how many eigenvalues the largest drop comes, and by what factor."""
    floored = np.maximum(eigenvalues[: MAX_DIMENSION + 1], NUMERICAL_ZERO * eigenvalues[0] + 1e-300)
    drops = floored[:-1] / floored[1:]
    return (int(drops.argmax()) + 1, float(drops.max())) if len(drops) else (1, 1.0)
