"""The Newton step. Reports interact through U alone, so each block is eliminated by itself.

Planes and points are folded into their block. The senders' rows stay in it as unknowns,
because folding in one that binds would lose its accuracy to cancellation.
"""

from tasks.arrays import Floats
from tasks.compiled import step
from tasks.compiled.linalg import (
    add_gram,
    add_multiple,
    back_solve,
    copy,
    dot,
    factor,
    fill,
    is_definite,
    largest,
    multiply,
)
from tasks.contracts.leaf.kernel.block import eliminate_block, factor_block, solve_block
from tasks.contracts.leaf.kernel.workspace import (
    END,
    GP,
    LIES,
    LOWER,
    PLANES,
    POINTS,
    UPPER,
    Workspace,
)
from tasks.contracts.leaf.problem import Continuation, Program, Queries

REGULARIZATION = 1e-13
STIFFEST_ROW = 1e6  # how firmly a binding row counts when curvature is tested


@step
def factor_system(
    program: Program, future: Continuation, queries: Queries, n: int, careful: bool, work: Workspace
) -> None:
    _, rows, d = queries.rows.shape
    gap, dual, inverse_gap, inverse_dual = work.gap, work.dual, work.inverse_gap, work.inverse_dual
    for pair in range(work.pairs[0]):
        inverse = 1.0 / (gap[pair] * dual[pair])
        inverse_gap[pair], inverse_dual[pair] = inverse * dual[pair], inverse * gap[pair]
    copy(work.damped_inverse_dual[: work.pairs[0]], inverse_dual)

    shared = work.shared_matrix
    for i in range(d + rows):
        fill(shared[i], 0.0)
    for r in range(d):
        _damp(work, work.first[r, POINTS], work.first[r, END])
        _assemble_block(program, future, r, work)
        if future.gp_count[r] or len(program.grid):
            _make_convex(program, r, careful, work)
        factor_block(program, r, work)
        eliminate_block(program, r, work)
    for row in range(rows):
        for i in range(d):
            shared[i, d + row] = -queries.rows[n, row, i]
            shared[d + row, i] = queries.rows[n, row, i]
        if queries.quadratic:
            shared[d + row, d + row] = 1 / (2 * queries.penalty[n, row, 0])
        else:
            above = work.first[d - 1, END] + row
            below = above + rows
            shared[d + row, d + row] = (
                gap[above] * inverse_dual[above] + gap[below] * inverse_dual[below]
            )
    factor(shared, d + rows, work.shared_pivots)


@step
def _damp(work: Workspace, a: int, b: int) -> None:
    """Hold back the mixture, whose steps would magnify rounding on a flat face of the hull."""
    damping = work.damping[0]
    damped, gap, dual = work.damped_inverse_dual[a:b], work.gap[a:], work.dual[a:]
    for pair in range(len(damped)):
        damped[pair] = 1.0 / (dual[pair] + damping * gap[pair])


@step
def _assemble_block(program: Program, future: Continuation, r: int, work: Workspace) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    free, matrix, first = k + dimension + 1, work.matrix[r], work.first[r]
    for i in range(work.size[r]):
        fill(matrix[i], 0.0)
        matrix[i, i] = REGULARIZATION
    for i in range(free):
        add_multiple(matrix[i, :free], 1.0, work.hessian[r, i])
    for pair in range(first[LOWER], first[LIES]):
        i = (pair - first[LOWER]) % k
        matrix[i, i] += work.dual[pair] * work.inverse_gap[pair]
    if future.gp_count[r]:
        stiffness, gradient = (
            work.dual[first[GP]] * work.inverse_gap[first[GP]],
            work.gp_gradient[r],
        )
        for i in range(dimension + 1):
            add_multiple(matrix[k + i, k:free], stiffness * gradient[i], gradient)
    if future.plane_count[r]:
        weights = work.scratch[0, : future.plane_count[r]]
        multiply(weights, work.dual[first[PLANES] :], work.inverse_gap[first[PLANES] :])
        add_gram(matrix, k, future.normals[r], dimension + 1, weights, work.scratch[1])
    else:
        matrix[free - 1, free - 1] = 1.0  # the points carry the value, so V is idle

    for place in range(program.sender_count[r]):
        for i in range(free):
            matrix[free + place, i] = work.jacobian[r, place, i]
            matrix[i, free + place] = -work.jacobian[r, place, i]
        if place:
            pair = first[LIES] + place - 1
            matrix[free + place, free + place] += work.gap[pair] * work.inverse_dual[pair]
    if future.point_count[r]:
        hull, weights = work.size[r] - dimension - 1, work.scratch[0, : future.point_count[r]]
        multiply(weights, work.gap[first[POINTS] :], work.damped_inverse_dual[first[POINTS] :])
        add_gram(matrix, hull, work.centred[r], dimension + 1, weights, work.scratch[1])
        for i in range(dimension):
            matrix[hull + i, k + i], matrix[k + i, hull + i] = -1.0, 1.0


@step
def _make_convex(program: Program, r: int, careful: bool, work: Workspace) -> None:
    """Add curvature until the step heads for a maximum: a GP or a model need not be concave.

    At first we count on the constraints for curvature too, which keeps Newton's pace.
    """
    free, matrix = work.hessian.shape[1], work.matrix[r]
    shift = 0.0
    for i in range(free):
        shift = max(shift, 1e-3 * largest(work.hessian[r, i]))
    for _ in range(12):
        for i in range(free):
            copy(work.small[i, :free], work.hessian[r, i] if careful else matrix[i])
            work.small[i, i] += 1e-13 * (1 + work.small[i, i])
        for place in range(0 if careful else program.sender_count[r]):
            row = work.jacobian[r, place]
            stiffness = min(1 / matrix[free + place, free + place], STIFFEST_ROW)
            for i in range(free):
                add_multiple(work.small[i, :free], stiffness * row[i], row)
        if is_definite(work.small, free):
            return
        for i in range(free - 1):
            matrix[i, i] += shift
            work.hessian[r, i, i] += shift
        shift *= 3


@step
def solve_system(program: Program, future: Continuation, queries: Queries, work: Workspace) -> None:
    """The step that removes the residuals and changes each gap * dual by `work.pull`."""
    _, rows, d = queries.rows.shape
    free, shared, start = work.hessian.shape[1], work.shared_step, work.first[d - 1, END]
    for i in range(d + rows):
        shared[i] = -work.shared_residual[i]
    for pair in range(start, work.pairs[0]):
        sign = 1.0 if pair - start < rows else -1.0
        push = work.pull[pair] - work.gap[pair] * work.pair_residual[pair]
        shared[d + (pair - start) % rows] += sign * push * work.inverse_dual[pair]
    for r in range(d):
        _block_right_side(program, future, r, work)
        solve_block(program, r, work, work.block_step[r])
        for place in range(program.sender_count[r]):
            shared[program.senders[r, place]] += work.block_step[r, free + place]

    back_solve(work.shared_matrix, d + rows, work.shared_pivots, shared)

    for r in range(d):
        for place in range(program.sender_count[r]):
            change = shared[program.senders[r, place]]
            add_multiple(work.block_step[r, : work.size[r]], -change, work.response[r, place])
        _block_pair_steps(program, future, r, work)
    copy(work.dual_step[start : work.pairs[0]], work.pair_residual[start:])
    for pair in range(start, work.pairs[0]):
        sign = 1.0 if pair - start < rows else -1.0
        work.dual_step[pair] += sign * shared[d + (pair - start) % rows]
    _gap_steps(work, work.dual_step, start, work.pairs[0])


@step
def _complete(into: Floats, known: Floats, partner: Floats, inverse: Floats, pull: Floats) -> None:
    """Complementarity, solved for the step of one member of each pair given the other's."""
    for i in range(len(into)):
        into[i] = (pull[i] - partner[i] * known[i]) * inverse[i]


@step
def _dual_steps(work: Workspace, gap_steps: Floats, a: int, b: int) -> None:
    into = work.dual_step[a:b]
    _complete(into, gap_steps[a:], work.dual[a:], work.inverse_gap[a:], work.pull[a:])


@step
def _gap_steps(work: Workspace, dual_steps: Floats, a: int, b: int) -> None:
    into = work.gap_step[a:b]
    _complete(into, dual_steps[a:], work.gap[a:], work.damped_inverse_dual[a:], work.pull[a:])


@step
def _block_right_side(program: Program, future: Continuation, r: int, work: Workspace) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    free, first, side = k + dimension + 1, work.first[r], work.block_step[r]
    for i in range(work.size[r]):
        side[i] = -work.block_residual[r, i]
    # The steps that the pairs would take if the block's unknowns stood still.
    _dual_steps(work, work.pair_residual, first[LOWER], first[POINTS])
    _gap_steps(work, work.pair_residual, first[POINTS], first[END])

    for i in range(k):
        side[i] += work.dual_step[first[LOWER] + i] - work.dual_step[first[UPPER] + i]
    for pair in range(first[LIES], first[GP]):
        side[free + 1 + pair - first[LIES]] += work.pull[pair] * work.inverse_dual[pair]
    if future.gp_count[r]:
        add_multiple(side[k:free], work.dual_step[first[GP]], work.gp_gradient[r])
    for i in range(dimension + 1):
        side[k + i] -= dot(work.dual_step[first[PLANES] : first[POINTS]], future.normals[r, i])
        if future.point_count[r]:
            moved = dot(work.gap_step[first[POINTS] : first[END]], work.centred[r, i])
            side[work.size[r] - dimension - 1 + i] -= moved


@step
def _block_pair_steps(program: Program, future: Continuation, r: int, work: Workspace) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    free, first, change = k + dimension + 1, work.first[r], work.block_step[r]
    copy(work.gap_step[first[LOWER] : first[POINTS]], work.pair_residual[first[LOWER] :])
    for i in range(k):
        work.gap_step[first[LOWER] + i] += change[i]
        work.gap_step[first[UPPER] + i] -= change[i]
    if future.gp_count[r]:
        work.gap_step[first[GP]] += dot(work.gp_gradient[r], change[k:])
    planes = work.gap_step[first[PLANES] : first[POINTS]]
    for i in range(dimension + 1):
        add_multiple(planes, -change[k + i], future.normals[r, i])
    _dual_steps(work, work.gap_step, first[LOWER], first[POINTS])

    copy(work.dual_step[first[LIES] : first[GP]], change[free + 1 :])
    _gap_steps(work, work.dual_step, first[LIES], first[GP])

    if future.point_count[r]:
        points = work.dual_step[first[POINTS] : first[END]]
        copy(points, work.pair_residual[first[POINTS] :])
        for i in range(dimension + 1):
            add_multiple(points, -change[work.size[r] - dimension - 1 + i], work.centred[r, i])
        _gap_steps(work, work.dual_step, first[POINTS], first[END])
        add_multiple(points, work.damping[0], work.gap_step[first[POINTS] :])
