"""The optimality conditions and their derivatives at the current iterate.

Signs are those of a minimization, with Lagrangian -objective - sum(multiplier * constraint).
"""

from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, dot, fill
from tasks.contracts.leaf.kernel.gp_mean import gp_mean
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
from tasks.tapes.machine import run_tape


@step
def evaluate_formulas(program: Program, future: Continuation, work: Workspace) -> None:
    """All that is nonlinear: the model's formulas and the GP."""
    k, dimension = program.controls, program.loadings.shape[1]
    for r in range(len(work.size)):
        run_tape(program.tape, r, work.block[r], work.registers)
        if future.gp_count[r]:
            state = work.block[r, k : k + dimension]
            gradient = work.gp_gradient[r]
            work.gp_value[r] = gp_mean(future, r, state, gradient, work.gp_hessian[r], work.scratch)
            gradient[dimension] = -1.0


@step
def evaluate_residuals(
    program: Program, future: Continuation, queries: Queries, n: int, work: Workspace
) -> None:
    _shared_residuals(queries, n, work)
    for r in range(len(work.size)):
        fill(work.block_residual[r], 0.0)
        _objective_and_limits(program, future, queries.weight[n, r], r, work)
        _sender_residuals(program, r, work)
        if future.gp_count[r]:
            _gp_residuals(program, r, work)
        if future.plane_count[r]:
            _plane_residuals(program, future, r, work)
        if future.point_count[r]:
            _hull_residuals(program, future, queries.weight[n, r], r, work)


@step
def _shared_residuals(queries: Queries, n: int, work: Workspace) -> None:
    _, rows, d = queries.rows.shape
    residual, start = work.shared_residual, work.first[d - 1, END]
    for i in range(d):
        residual[i] = -queries.price[n, i]
    for row in range(rows):
        multiplier = work.shared[d + row]
        add_multiple(residual[:d], -multiplier, queries.rows[n, row])
        miss = dot(queries.rows[n, row], work.shared) - queries.target[n, row]
        if queries.quadratic:
            residual[d + row] = miss + multiplier / (2 * queries.penalty[n, row, 0])
        else:
            above, below = start + row, start + rows + row
            residual[d + row] = miss - work.gap[above] + work.gap[below]
            work.pair_residual[above] = queries.penalty[n, row, 0] + multiplier - work.dual[above]
            work.pair_residual[below] = queries.penalty[n, row, 1] - multiplier - work.dual[below]


@step
def _add_formula(program: Program, r: int, formula: int, factor: float, work: Workspace) -> None:
    """Add factor * formula to the Lagrangian's gradient and Hessian."""
    k, where = program.controls, program.tape.outputs[r, formula]
    for i in range(k):
        work.block_residual[r, i] += factor * work.registers[where[1 + i]]
        for j in range(k):
            work.hessian[r, i, j] += factor * work.registers[where[1 + k + i * k + j]]


@step
def _objective_and_limits(
    program: Program, future: Continuation, weight: float, r: int, work: Workspace
) -> None:
    d, dimension = program.loadings.shape
    k = program.controls
    for i in range(k + dimension):
        fill(work.hessian[r, i], 0.0)
    _add_formula(program, r, d, -weight, work)
    if future.plane_count[r]:
        work.block_residual[r, k + dimension] = -weight * program.discount
    for i in range(k):
        lower, upper = work.first[r, LOWER] + i, work.first[r, UPPER] + i
        work.pair_residual[lower] = work.block[r, i] - program.limits[r, i, 0] - work.gap[lower]
        work.pair_residual[upper] = program.limits[r, i, 1] - work.block[r, i] - work.gap[upper]
        work.block_residual[r, i] += work.dual[upper] - work.dual[lower]


@step
def _sender_residuals(program: Program, r: int, work: Workspace) -> None:
    """Rows U[type] - what the type gets from this report: zero if truthful, else a gap."""
    k, dimension = program.controls, program.loadings.shape[1]
    free = k + dimension + 1
    for place in range(program.sender_count[r]):
        sender = program.senders[r, place]
        where, row = program.tape.outputs[r, sender], work.jacobian[r, place]
        multiplier = work.block[r, free + place]
        advantage = work.shared[sender] - work.registers[where[0]]
        for i in range(k):
            row[i] = -work.registers[where[1 + i]]
        for i in range(dimension):
            row[k + i] = -program.beta * program.next_loadings[sender, i]
            advantage += row[k + i] * work.block[r, k + i]
            work.block_residual[r, k + i] -= multiplier * row[k + i]
        if place:
            advantage -= work.gap[work.first[r, LIES] + place - 1]
        work.block_residual[r, free + place] = advantage
        _add_formula(program, r, sender, multiplier, work)
        work.shared_residual[sender] -= multiplier


@step
def _gp_residuals(program: Program, r: int, work: Workspace) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    pair = work.first[r, GP]
    work.pair_residual[pair] = work.gp_value[r] - work.block[r, k + dimension] - work.gap[pair]
    gradient = work.block_residual[r, k : k + dimension + 1]
    add_multiple(gradient, -work.dual[pair], work.gp_gradient[r])
    for i in range(dimension):
        for j in range(dimension):
            work.hessian[r, k + i, k + j] = -work.dual[pair] * work.gp_hessian[r, i, j]


@step
def _plane_residuals(program: Program, future: Continuation, r: int, work: Workspace) -> None:
    k, start, end = program.controls, work.first[r, PLANES], work.first[r, POINTS]
    residual, gap, offsets = work.pair_residual[start:end], work.gap[start:end], future.offsets[r]
    for plane in range(len(residual)):
        residual[plane] = offsets[plane] - gap[plane]
    for i in range(future.normals.shape[1]):
        add_multiple(residual, -work.block[r, k + i], future.normals[r, i])
        work.block_residual[r, k + i] += dot(work.dual[start:end], future.normals[r, i])


@step
def _hull_residuals(
    program: Program, future: Continuation, weight: float, r: int, work: Workspace
) -> None:
    """Rows mixture @ points - state and sum(mixture) - 1.

    Points are measured from the current state, which keeps the Newton matrix accurate when
    the weight gathers on a few close ones.
    """
    k, dimension = program.controls, program.loadings.shape[1]
    start, end = work.first[r, POINTS], work.first[r, END]
    hull = work.size[r] - dimension - 1
    residual, mixture = work.pair_residual[start:end], work.gap[start:end]
    dual, values, factor = work.dual[start:end], future.values[r], weight * program.discount
    for point in range(len(residual)):
        residual[point] = -factor * values[point] - dual[point]
    for i in range(dimension):
        centred, points, state = work.centred[r, i], future.points[r, i], work.block[r, k + i]
        for point in range(len(residual)):
            centred[point] = points[point] - state
        work.block_residual[r, k + i] += work.block[r, hull + i]
    for i in range(dimension + 1):
        add_multiple(residual, -work.block[r, hull + i], work.centred[r, i])
        work.block_residual[r, hull + i] = dot(mixture, work.centred[r, i])
    work.block_residual[r, hull + dimension] -= 1.0
