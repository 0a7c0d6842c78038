"""A leaf carries a few of the lies, planes and points, and takes in others as they come to matter.

A solve ends only when nothing outside would change it, so the answer is that of the whole problem.
Looking at an entry costs a few operations, and carrying it through a solve a thousand.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import add_multiple, copy, fill
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import lowest
from tasks.contracts.leaf.kernel.rows import add_lie, can_lie, set_multiplier, worth_to
from tasks.contracts.leaf.kernel.workspace import BLOCKS, BRANCHES, PAIRS, PLANES, POINTS, Workspace
from tasks.contracts.leaf.problem import Future

FULL = 1e300  # what `widen` gives if the workspace has no room for an entry that matters


@step
def score_planes(future: Future, branch: int, work: Workspace) -> Floats:
    """The room that each plane of the branch's node leaves at its state.

    A plane is of no use if it prices a promise on which no row depends, so that has room to spare.
    """
    never_inline()
    node, size, planes = work.node[branch], work.dimension[branch], future.planes
    first, last = planes.first[node], len(planes.normals) - 1
    room = work.scores[: planes.first[node + 1] - first]
    copy(room, planes.offsets[first:])
    for i in range(size + 1):
        add_multiple(room, -work.state[branch, i], planes.normals[i if i < size else last, first:])
        if i < size and not work.is_priced[branch, i]:
            normals = planes.normals[i, first:]
            for place in range(len(room)):
                room[place] += FULL / 1e3 if normals[place] else 0.0
    return room


@step
def score_points(
    program: Program, future: Future, branch: int, prices: Floats, work: Workspace
) -> Floats:
    """Minus each point's worth, at these prices of the state."""
    never_inline()
    node, points = work.node[branch], future.points
    first = points.first[program.spaces[node]]
    costs = work.scores[: points.first[program.spaces[node] + 1] - first]
    fill(costs, 0.0)
    weight = work.value_price[branch]
    add_multiple(costs, weight, points.costs[program.columns[node], first:])
    for i in range(work.dimension[branch]):
        if prices[i]:
            add_multiple(costs, -prices[i], points.corners[i, first:])
    return costs


@step
def take(
    program: Program, future: Future, table: int, branch: int, place: int, work: Workspace
) -> int:
    """Carry the entry in this place of the branch's table, or a GP's tangent. Returns its pair."""
    never_inline()
    entry, pair, node = work.counts[table], work.counts[PAIRS], work.node[branch]
    work.counts[table], work.counts[PAIRS] = entry + 1, pair + 1
    work.entry_branch[table, entry], work.entry_pair[table, entry] = branch, pair
    size, vector, index = work.dimension[branch], work.entry_vector[table, entry], -1
    if table == POINTS:
        index = future.points.first[program.spaces[node]] + place
        for i in range(size):
            vector[i] = future.points.corners[i, index]
        vector[size] = -future.points.costs[program.columns[node], index]
    elif place >= 0:
        index, normals = future.planes.first[node] + place, future.planes.normals
        for i in range(size + 1):
            vector[i] = normals[i if i < size else len(normals) - 1, index]
        work.entry_offset[table, entry] = future.planes.offsets[index]
    work.entry_index[table, entry] = index
    return int(pair)


@step
def widen(
    program: Program, future: Future, lie_penalty: float, threshold: float, work: Workspace
) -> float:
    """Take in lies that pay, planes that the state breaks and points that it would pay for.

    Lies are looked at only if they have a penalty. A new pair is off the central path: its product
    is zero. Returns the sum of the worst shortfalls that are above `threshold`.
    """
    never_inline()
    missed = 0.0
    for branch in range(work.counts[BRANCHES]):
        for table in range(2):
            if work.uses[branch, table]:
                missed += _widen_table(program, future, table, branch, threshold, work)
    for block in range(work.counts[BLOCKS] if lie_penalty else 0):
        missed += _widen_lies(program, block, lie_penalty, threshold, work)
    return missed


@step
def _widen_table(
    program: Program, future: Future, table: int, branch: int, threshold: float, work: Workspace
) -> float:
    node, level, scale = work.node[branch], 0.0, 1.0
    if table == PLANES:
        first, scores = future.planes.first[node], score_planes(future, branch, work)
        scale = work.eased[work.branch_block[branch]]
        for i in range(work.dimension[branch]):
            scale = max(scale, abs(work.state_price[branch, i]))
    else:
        first, level = future.points.first[program.spaces[node]], 1e300
        scores = score_points(program, future, branch, work.hull_price[branch], work)
    for entry in range(work.counts[table]):
        index = work.entry_index[table, entry]
        if work.entry_branch[table, entry] == branch and index >= 0:
            if table == POINTS:
                level = min(level, scores[index - first])
            scores[index - first] = 1e300
    wanted, limit = work.dimension[branch] + 2, level - threshold / scale
    if not lowest(scores, 1, limit, work.best, work.best_scores):
        return 0.0
    worst = level - work.best_scores[0]
    # Those that are nearly as good would be the next to matter.
    count = lowest(scores, wanted, level + 6 * worst, work.best, work.best_scores)
    if work.counts[table] + count > work.entry_branch.shape[1]:
        return FULL
    for rank in range(count):
        pair, room = (
            take(program, future, table, branch, work.best[rank], work),
            work.best_scores[rank],
        )
        room = max(abs(room - level), 0.1 * worst)
        work.gap[pair], work.dual[pair] = (room, 0.0) if table == PLANES else (0.0, room)
    return float(scale * worst)


@step
def _widen_lies(
    program: Program, block: int, penalty: float, threshold: float, work: Workspace
) -> float:
    """Takes the three lies to this block that pay most."""
    part = work.part[block]
    rooms = work.price_step[block, : program.sender_count[part]]
    for place in range(len(rooms)):
        rooms[place] = 1e300
        if not work.is_heeded[block, place] and can_lie(program, block, place, work):
            liar = work.block_of[program.senders[part, place]]
            rooms[place] = work.worth[liar, 0] - worth_to(program, block, place, work)
    count = lowest(rooms, 1, -threshold, work.best, work.best_scores)
    if count:
        count = lowest(rooms, 3, -work.best_scores[0], work.best, work.best_scores)
    liar = work.block_of[program.senders[part, work.best[0]]] if count else 0
    for rank in range(count):
        row = add_lie(program, block, work.best[rank], penalty, work)
        set_multiplier(row, 1e-100, 0.0, work)
        work.gap[work.row_pair[row]] = max(abs(work.best_scores[rank]), -0.1 * work.best_scores[0])
    weight = max(1e-3, min(work.eased[block], work.eased[liar]))
    return float(-work.best_scores[0] * weight) if count else 0.0
