"""Nodes whose state has an entry for every type, as in the paper and in store formats 1 and 2."""

import numpy as np
import scipy.linalg

from model_specs import Mixture
from tasks.arrays import Floats
from tasks.contracts.form.nodes import SAME_ROW, Node, Space, Stage
from tasks.contracts.model.scaled import Scaled

RANK_TOLERANCE = 1e-9


def dense_periods(model: Scaled, *, of_promises: bool, shares_futures: bool) -> list[Stage]:
    """One for each period, the first included.

    The state is the promise vector if `of_promises`. Otherwise it is each type's utility, or as
    few numbers as the chain's rank. With `shares_futures`, types whose rows of the chain are the
    same in every period have one node.
    """
    chains, d = model.transitions, len(model.terms.types)
    loadings, basis = (np.eye(d)[None], chains[0]) if of_promises else _coordinates(model)
    is_alike = np.abs(chains[:, :, None] - chains[:, None]).max(axis=(0, 3)) <= SAME_ROW
    first_alike = is_alike.argmax(axis=1) if shares_futures else np.arange(d)
    previous, node_after = np.unique(first_alike, return_inverse=True)
    nodes = [Node(0, own, np.zeros(len(basis), bool), np.ones(d, bool)) for own in previous]
    return [
        Stage([Space(basis, loadings[min(period, len(chains) - 1)])], nodes, node_after)
        for period in range(model.terms.horizon or 1)
    ]


def _coordinates(model: Scaled) -> tuple[Floats, Floats]:
    """Each stage's loadings, and the one basis that makes its chain of them."""
    (stages, d, _), first = model.transitions.shape, model.chains[0]
    rows = model.transitions.reshape(-1, d)
    rank = int(np.linalg.matrix_rank(rows, tol=RANK_TOLERANCE))
    if rank == d:
        return model.transitions, np.eye(d)
    if isinstance(first, Mixture) and first.order == rank:
        return np.tile(first.weights, (stages, 1, 1)), first.densities
    basis = rows[np.sort(scipy.linalg.qr(rows.T, pivoting=True)[2][:rank])]
    return (rows @ np.linalg.pinv(basis)).reshape(stages, d, rank), basis
