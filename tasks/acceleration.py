"""Anderson's acceleration of a fixed-point iteration x -> g(x) (Walker and Ni 2011)."""

import numpy as np

from tasks.arrays import Floats

REGULARIZATION = 1e-10


def anderson(memory: Floats, point: Floats, image: Floats, depth: int) -> tuple[Floats, Floats]:
    """The next point, and the new memory (2, steps, size) of images and residuals.

    It mixes the recent images with the weights under which their residuals cancel best.
    """
    memory = np.concatenate([memory, np.array([[image], [image - point]])], axis=1)[:, -depth:]
    images, residuals = np.diff(memory, axis=1)
    gram = residuals @ residuals.T
    gram += np.diag(REGULARIZATION * gram.diagonal() + 1e-300)
    return image - np.linalg.solve(gram, residuals @ (image - point)) @ images, memory
