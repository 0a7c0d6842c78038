"""The first iterate: central, and the same whatever was solved before."""

from tasks.bellman.kernel.linalg import copy, dot, fill
from tasks.bellman.kernel.residuals import evaluate_formulas
from tasks.bellman.kernel.workspace import END, GP, LIES, LOWER, PLANES, POINTS, UPPER, Workspace
from tasks.bellman.problem import Continuation, Program, Queries
from tasks.compiled import step

# A table of planes or points counts in the barrier as this many constraints, however long it is.
TABLE_SHARE = 30.0


@step
def start(
    program: Program, future: Continuation, queries: Queries, n: int, work: Workspace
) -> None:
    _, rows, d = queries.rows.shape
    reach = 0.1 * (program.utility_range[1] - program.utility_range[0])  # a typical distance
    barrier = 0.1 * reach
    _lay_out(program, future, queries, work)
    fill(work.share[: work.pairs[0]], 1.0)
    fill(work.shared, 0.0)
    for r in range(d):
        _start_choices(program, future, queries, n, r, work)
    evaluate_formulas(program, future, work)
    for r in range(d):
        state = work.block[r, program.controls :]
        now = work.registers[program.tape.outputs[r, r, 0]]
        work.shared[r] = now + program.beta * dot(program.loadings[r], state)
        _start_gaps(program, future, r, reach, work)

    slack = work.first[d - 1, END]
    for pair in range(slack):
        work.dual[pair] = barrier * work.share[pair] / work.gap[pair]
    for pair in range(slack, work.pairs[0]):
        row, side = (pair - slack) % rows, (pair - slack) // rows
        work.dual[pair] = max(queries.penalty[n, row, side], 1.0)
        work.gap[pair] = barrier / work.dual[pair]
    free = work.hessian.shape[1]
    for r in range(d):
        lies = work.block[r, free + 1 : free + program.sender_count[r]]
        copy(lies, work.dual[work.first[r, LIES] :])


@step
def _lay_out(program: Program, future: Continuation, queries: Queries, work: Workspace) -> None:
    """Where each group of pairs starts, for tables of these lengths."""
    pair = 0
    for r in range(len(work.size)):
        first = work.first[r]
        first[LOWER], first[UPPER] = pair, pair + program.controls
        first[LIES] = first[UPPER] + program.controls
        first[GP] = first[LIES] + program.sender_count[r] - 1
        first[PLANES] = first[GP] + min(future.gp_count[r], 1)
        first[POINTS] = first[PLANES] + future.plane_count[r]
        pair = first[END] = first[POINTS] + future.point_count[r]
    work.pairs[0] = pair + (0 if queries.quadratic else 2 * queries.rows.shape[1])


@step
def _start_choices(
    program: Program, future: Continuation, queries: Queries, n: int, r: int, work: Workspace
) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    block, count = work.block[r], future.point_count[r]
    fill(block, 0.0)
    fill(block[:k], 0.5)
    fill(block[k : k + dimension], 0.5 * (program.utility_range[0] + program.utility_range[1]))
    if count:
        mixture = work.gap[work.first[r, POINTS] : work.first[r, END]]
        fill(mixture, 1.0 / count)
        fill(work.share[work.first[r, POINTS] : work.first[r, END]], min(1.0, TABLE_SHARE / count))
        for i in range(dimension):
            block[k + i] = dot(mixture, future.points[r, i])
    if len(queries.guess):
        copy(block[: queries.guess.shape[2]], queries.guess[n, r])


@step
def _start_gaps(
    program: Program, future: Continuation, r: int, reach: float, work: Workspace
) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    block, first, count = work.block[r], work.first[r], future.plane_count[r]
    for i in range(k):
        work.gap[first[LOWER] + i], work.gap[first[UPPER] + i] = block[i], 1.0 - block[i]
    fill(work.gap[first[LIES] : first[PLANES]], reach)
    if count == 0:
        return
    level = 0.5 * (program.value_range[0] + program.value_range[1])
    if future.gp_count[r]:
        level = work.gp_value[r] - work.gap[first[GP]]
    block[k + dimension] = level
    for plane in range(count):
        room = future.offsets[r, plane]
        for i in range(dimension + 1):
            room -= future.normals[r, i, plane] * block[k + i]
        work.gap[first[PLANES] + plane] = max(room, 0.0) + reach
    fill(work.share[first[PLANES] : first[POINTS]], min(1.0, TABLE_SHARE / count))
