"""The coordinates of a contract's state: as few as its chain allows."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from model_specs import Mixture
from model_specs.contracts.statement import Contract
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


def flat_spans(contract: Contract, chains: Floats, basis: Floats) -> list[Floats | None]:
    """For each period in which the feasible states are flat, the projection onto their span.

    Two types get the same utility if each can pose as the other and nothing tells them apart any
    more, as in retirement.
    """
    periods, kinds = (contract, *contract.later), range(chains.shape[1])
    found: list[Floats | None] = []
    odds = np.zeros((len(kinds), 1))  # of each class of the next period, by this period's type
    for own, chain in zip(periods[::-1], chains[::-1], strict=True):
        utility = own.statement.utility
        is_tied = np.abs(odds[:, None] - odds).max(axis=2) <= RANK_TOLERANCE
        for i, j in itertools.product(kinds, kinds):
            is_tied[i, j] &= all(utility.get((i, r)) == utility.get((j, r)) for r in (i, j))
        count, classes = connected_components(is_tied)
        members = np.eye(count)[classes]
        axes, odds = scipy.linalg.orth(basis @ members), chain @ members
        found.insert(0, axes @ axes.T if contract.later and axes.shape[1] < len(basis) else None)
    return found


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
