"""The coordinates of a contract's state: as few as its chain allows."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from model_specs import Mixture
from tasks.arrays import Floats

RANK_TOLERANCE = 1e-9


def coordinates(
    chains: Sequence[Floats | Mixture], of_promises: bool
) -> tuple[Floats, Floats, Floats]:
    """Each period's transition matrix and loadings, and the one basis that makes those of these."""
    given = np.array([own.transition if isinstance(own, Mixture) else own for own in chains])
    matrices, first = given / given.sum(axis=2, keepdims=True), chains[0]
    d = matrices.shape[1]
    if of_promises:
        return matrices, np.eye(d)[None], matrices[0]
    loadings, basis = _factorize(matrices.reshape(-1, d))
    if isinstance(first, Mixture) and first.order == len(basis) < d:
        loadings, basis = np.tile(first.weights, (len(chains), 1)), first.densities
    loadings = loadings.reshape(len(chains), d, -1)
    return matrices, np.ascontiguousarray(loadings), np.ascontiguousarray(basis)


def _factorize(transition: Floats) -> tuple[Floats, Floats]:
    """Loadings and basis whose product is the chain, with as few states as its rank.

    At full rank the state is each current type's utility. Promises are averages of those, so
    their feasible set flattens as persistence falls, and the set of states does not.
    """
    rank = int(np.linalg.matrix_rank(transition, tol=RANK_TOLERANCE))
    if rank == transition.shape[1]:
        return transition, np.eye(rank)
    independent = scipy.linalg.qr(transition.T, pivoting=True)[2][:rank]
    basis = transition[np.sort(independent)]
    return transition @ np.linalg.pinv(basis), basis
