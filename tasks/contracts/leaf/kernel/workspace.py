"""The interior point method's memory, and where each quantity lives in it.

A report's block of unknowns is [controls k | state K | V | senders | hull K + 1]; the last
two groups are multipliers. The shared unknowns are [U | row multipliers].

Every inequality is a pair (gap, dual) of positive numbers in two flat arrays. A report's pairs
are [lower k | upper k | lies | GP | planes | points]. The slack's pairs come last.
"""

from typing import Any, NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf.kernel.gp_mean import SCRATCH_ROWS
from tasks.contracts.leaf.kernel.simplex import Simplex, allocate_simplex
from tasks.contracts.leaf.problem import Continuation, Program, Queries

LOWER, UPPER, LIES, GP, PLANES, POINTS, END = range(7)  # columns of `Workspace.first`


class Workspace(NamedTuple):
    first: Ints  # (d, 7): where each group of a report's pairs starts
    earlier_first: Ints
    pairs: Ints  # (1,): how many are in use
    size: Ints  # (d,): unknowns in each block
    block: Floats  # (d, size)
    block_step: Floats
    block_residual: Floats
    shared: Floats  # (d + m,)
    shared_step: Floats
    shared_residual: Floats
    gap: Floats  # (pair,)
    dual: Floats
    gap_step: Floats
    dual_step: Floats
    pair_residual: Floats  # of the equation that defines the gap, or for a point the dual
    inverse_gap: Floats
    inverse_dual: Floats
    damped_inverse_dual: Floats
    pull: Floats  # the change that the step should make to gap * dual
    share: Floats  # each pair's weight in the barrier
    damping: Floats  # (1,)
    registers: Floats
    hessian: Floats  # (d, k + K + 1, k + K + 1): of the Lagrangian
    jacobian: Floats  # (d, d, k + K + 1): of the senders' rows
    gp_value: Floats  # (d,)
    gp_gradient: Floats  # (d, K + 1): of mean - V
    gp_hessian: Floats  # (d, K, K)
    centred: Floats  # (d, K + 1, point): points minus the current state, then ones
    matrix: Floats  # (d, size, size)
    pivots: Ints
    carried: Ints  # (d, size): the unknowns that the factorized matrix is in
    carried_count: Ints  # (d,)
    folded: Floats  # (d, d): the stiffness of each sender's row, or zero if it is carried
    response: Floats  # (d, d, size): a block's step for a unit fall in each sender's U
    shared_matrix: Floats
    shared_pivots: Ints
    small: Floats  # (size, size) of scratch
    scratch: Floats  # (K + 3, longest table)
    simplex: Simplex


def allocate(program: Program, future: Continuation, queries: Queries) -> Workspace:
    d, dimension = program.loadings.shape
    k, rows = program.controls, queries.rows.shape[1]
    free = k + dimension + 1

    pairs = (
        2 * k + program.sender_count + future.plane_count + future.point_count
    ).sum() + 2 * rows
    size = free + program.sender_count + (future.point_count > 0) * (dimension + 1)
    widest = int(size.max())
    points = future.values.shape[1]
    longest = max(points, future.offsets.shape[1], future.gp_weights.shape[1])

    vectors: list[Any] = [
        *np.zeros((3, d, widest)),
        *np.zeros((3, d + rows)),
        *np.empty((10, pairs)),
    ]
    return Workspace(
        first=np.zeros((d, 7), dtype=np.int64),  # `start` lays out the pairs
        earlier_first=np.zeros((d, 7), dtype=np.int64),
        pairs=np.zeros(1, dtype=np.int64),
        size=size,
        **dict(zip(Workspace._fields[4:], vectors, strict=False)),
        damping=np.zeros(1),
        registers=np.zeros(len(program.tape.code)),
        hessian=np.zeros((d, free, free)),
        jacobian=np.zeros((d, d, free)),
        gp_value=np.zeros(d),
        gp_gradient=np.zeros((d, dimension + 1)),
        gp_hessian=np.zeros((d, dimension, dimension)),
        centred=np.empty((d, dimension + 1, points)),
        matrix=np.zeros((d, widest, widest)),
        pivots=np.zeros((d, widest), dtype=np.int64),
        carried=np.zeros((d, widest), dtype=np.int64),
        carried_count=np.zeros(d, dtype=np.int64),
        folded=np.zeros((d, d)),
        response=np.zeros((d, d, widest)),
        shared_matrix=np.zeros((d + rows, d + rows)),
        shared_pivots=np.zeros(d + rows, dtype=np.int64),
        small=np.zeros((widest, widest)),
        scratch=np.zeros((dimension + SCRATCH_ROWS, longest)),
        simplex=allocate_simplex(dimension + 1, future.offsets.shape[1]),
    )
