"""The first iterate, which is the same whatever was solved before, and how a solve carries on
when more constraints join it.
"""

import math

from tasks.compiled import step
from tasks.compiled.linalg import copy, dot, fill
from tasks.contracts.leaf.kernel.residuals import evaluate_formulas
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

# A table of planes or points counts in the barrier as this many constraints, however long it is.
TABLE_SHARE = 30.0


@step
def start(
    program: Program, future: Continuation, queries: Queries, n: int, work: Workspace
) -> None:
    _, rows, d = queries.rows.shape
    reach = program.typical_distance
    barrier = 0.1 * reach
    _lay_out(program, future, queries, work)
    fill(work.shared, 0.0)
    for r in range(d):
        _start_choices(program, future, queries, n, r, work)
    evaluate_formulas(program, future, work)
    for r in range(d):
        state = work.block[r, program.controls :]
        now = work.registers[program.tape.outputs[r, r, 0]]
        work.shared[r] = now + program.beta * dot(program.next_loadings[r], state)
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
    """Where each group of pairs starts, and its share of the barrier, for these tables."""
    pair, dimension = 0, program.loadings.shape[1]
    for r in range(len(work.size)):
        first = work.first[r]
        first[LOWER], first[UPPER] = pair, pair + program.controls
        first[LIES] = first[UPPER] + program.controls
        first[GP] = first[LIES] + program.sender_count[r] - 1
        first[PLANES] = first[GP] + min(future.gp_count[r], 1)
        first[POINTS] = first[PLANES] + future.plane_count[r]
        pair = first[END] = first[POINTS] + future.point_count[r]
        hull = dimension + 1 if future.point_count[r] else 0
        work.size[r] = work.hessian.shape[1] + program.sender_count[r] + hull
        fill(work.centred[r, dimension, : future.point_count[r]], 1.0)
    work.pairs[0] = pair + (0 if queries.quadratic else 2 * queries.rows.shape[1])
    fill(work.share[: work.pairs[0]], 1.0)
    for r in range(len(work.size)):
        for group in range(PLANES, END):
            table = work.share[work.first[r, group] : work.first[r, group + 1]]
            fill(table, min(1.0, TABLE_SHARE / max(len(table), 1)))


@step
def _start_choices(
    program: Program, future: Continuation, queries: Queries, n: int, r: int, work: Workspace
) -> None:
    k, dimension = program.controls, program.loadings.shape[1]
    block, count = work.block[r], future.point_count[r]
    fill(block, 0.0)
    copy(block[:k], program.centre[r])
    fill(block[k : k + dimension], program.typical_state)
    if count:
        mixture = work.gap[work.first[r, POINTS] : work.first[r, END]]
        fill(mixture, 1.0 / count)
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
        work.gap[first[LOWER] + i] = block[i] - program.limits[r, i, 0]
        work.gap[first[UPPER] + i] = program.limits[r, i, 1] - block[i]
    fill(work.gap[first[LIES] : first[PLANES]], reach)
    if count == 0:
        return
    level = program.typical_value
    if future.gp_count[r]:
        level = work.gp_value[r] - work.gap[first[GP]]
    block[k + dimension] = level
    for plane in range(count):
        room = future.offsets[r, plane]
        for i in range(dimension + 1):
            room -= future.normals[r, i, plane] * block[k + i]
        work.gap[first[PLANES] + plane] = max(room, 0.0) + reach


@step
def carry_on(
    program: Program,
    future: Continuation,
    queries: Queries,
    n: int,
    products: float,
    work: Workspace,
) -> None:
    """Take in the lies, planes and points that were appended, and centre the iterate again.

    Each pair keeps gap - dual, and gets its share of `products`. So what binds goes on binding,
    but has room to let go.
    """
    d, dimension = program.loadings.shape
    free, old, gap, dual = work.hessian.shape[1], work.earlier_first, work.gap, work.dual
    differences = work.pull
    for pair in range(work.pairs[0]):
        differences[pair] = gap[pair] - dual[pair]
    for r in range(d):
        for group in range(END + 1):
            old[r, group] = work.first[r, group]
    _lay_out(program, future, queries, work)

    for r in range(d):
        first, block = work.first[r], work.block[r]
        fill(gap[first[LOWER] : first[END]], 0.0)
        for group in range(END):
            count = old[r, group + 1] - old[r, group]
            copy(gap[first[group] : first[group] + count], differences[old[r, group] :])
        lies = old[r, GP] - old[r, LIES]
        for i in range(dimension + 1 if future.point_count[r] else 0):  # the hull's prices move up
            block[work.size[r] - 1 - i] = block[free + lies + 1 + dimension - i]
        for place in range(lies + 1, program.sender_count[r]):
            gap[first[LIES] + place - 1] = abs(lie_room(program, r, place, work))
        for plane in range(old[r, POINTS] - old[r, PLANES], future.plane_count[r]):
            room = future.offsets[r, plane]
            for i in range(dimension + 1):
                room -= future.normals[r, i, plane] * block[program.controls + i]
            gap[first[PLANES] + plane] = abs(room)
        prices = block[work.size[r] - dimension - 1 :]
        for point in range(old[r, END] - old[r, POINTS], future.point_count[r]):
            room = (
                -prices[dimension]
                - queries.weight[n, r] * program.discount * future.values[r, point]
            )
            for i in range(dimension):
                room -= prices[i] * (future.points[r, i, point] - block[program.controls + i])
            gap[first[POINTS] + point] = -abs(room)
    copy(gap[work.first[d - 1, END] : work.pairs[0]], differences[old[d - 1, END] :])

    barrier = products / total_share(work)
    for pair in range(work.pairs[0]):
        product, difference = barrier * work.share[pair], gap[pair]
        larger = 0.5 * (abs(difference) + math.sqrt(difference * difference + 4 * product))
        gap[pair] = larger if difference > 0 else product / larger
        dual[pair] = product / gap[pair]
    for r in range(d):
        copy(work.block[r, free + 1 : free + program.sender_count[r]], dual[work.first[r, LIES] :])
        _follow_gaps(program, r, work)
    evaluate_formulas(program, future, work)


@step
def _follow_gaps(program: Program, r: int, work: Workspace) -> None:
    """Move each control to match its gaps, or a step could take it where no formula is finite."""
    for i in range(program.controls):
        lower, upper = work.first[r, LOWER] + i, work.first[r, UPPER] + i
        low, high = program.limits[r, i, 0], program.limits[r, i, 1]
        near, far = (lower, upper) if work.gap[lower] < work.gap[upper] else (upper, lower)
        work.gap[near] = min(work.gap[near], 0.5 * (high - low))
        work.gap[far] = high - low - work.gap[near]
        work.block[r, i] = low + work.gap[near] if near == lower else high - work.gap[near]


@step
def lie_room(program: Program, r: int, place: int, work: Workspace) -> float:
    """How much the sender in this place would lose by the report."""
    sender = program.senders[r, place]
    later = dot(program.next_loadings[sender], work.block[r, program.controls :])
    now = work.registers[program.tape.outputs[r, sender, 0]]
    return float(work.shared[sender] - now - program.beta * later)


@step
def total_share(work: Workspace) -> float:
    total = 0.0
    for pair in range(work.pairs[0]):
        total += work.share[pair]
    return total
