"""Turns any back end's answer into a menu, taking none of its arithmetic on trust.

Utilities and payoffs are recomputed from the controls and the mixture, and every lie is tried.
"""

from tasks.compiled import never_inline, step
from tasks.compiled.linalg import largest
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.duality import bound_block, price_blocks
from tasks.contracts.leaf.kernel.gp_mean import gp_mean
from tasks.contracts.leaf.kernel.mixtures import mix_points
from tasks.contracts.leaf.kernel.rows import can_lie, worth_to
from tasks.contracts.leaf.kernel.screen import score_planes
from tasks.contracts.leaf.kernel.simplex import uncovered
from tasks.contracts.leaf.kernel.workspace import BLOCKS, GPS, PLANES, POINTS, SLOPES, Workspace
from tasks.contracts.leaf.problem import Answer, Future, Menus, Queries
from tasks.tapes.machine import run_tape

OUTSIDE = 1e-10  # a state this far from the hull is outside it
STEEPEST_HULL = 1e5
MOST_ROOM = 1e3
MISJUDGED = 2e-3  # a GP that values a state this far below a known contract is wrong there


@step
def certify(
    program: Program,
    future: Future,
    queries: Queries,
    n: int,
    answer: Answer,
    work: Workspace,
    menus: Menus,
) -> None:
    never_inline()
    blocks, utility, value, violation = work.counts[BLOCKS], menus.utility[n], 0.0, 0.0
    _mix(program, future, n, answer, work, menus)
    for block in range(blocks):
        violation = max(violation, _settle(program, future, block, n, answer, work, menus))
        later = program.discount * menus.continuation[n, block]
        value += work.weight[block] * (menus.flow[n, block] + later)
    objective, floors = value, program.floors[program.layout_periods[queries.layout[n]]]
    for kind in range(len(utility)):
        if work.block_of[kind] >= 0:
            utility[kind] = work.worth[work.block_of[kind], 0]
            objective += queries.price[n, kind] * utility[kind]
            violation = max(violation, floors[kind] - utility[kind])
    for block in range(blocks):
        violation = max(violation, _try_lies(program, block, n, work, menus))

    for row in range(queries.rows.shape[1]):
        slack = -queries.target[n, row]
        for kind in range(len(utility)):
            slack += queries.rows[n, row, kind] * utility[kind]
        menus.slack[n, row], menus.row_price[n, row] = slack, answer.row_prices[row]
        above, below = queries.penalty[n, row, 0], queries.penalty[n, row, 1]
        objective -= (
            above * slack * slack if queries.quadratic else max(above * slack, -below * slack)
        )
    menus.value[n], menus.objective[n], menus.violation[n] = value, objective, violation

    price_blocks(program, queries, n, answer, work, menus)
    menus.dual_bound[n], menus.unlinked[n] = 0.0, 0.0
    if not (future.points.costs.shape[1] or len(future.slopes.values) or len(future.gps.weights)):
        for block in range(blocks):
            bound_block(program, future, block, n, answer, work, menus)
            if answer.floor_prices[block]:
                paid = answer.floor_prices[block] * floors[work.report[block]]
                menus.dual_bound[n], menus.unlinked[n] = (
                    menus.dual_bound[n] - paid,
                    menus.unlinked[n] - paid,
                )


@step
def _try_lies(program: Program, block: int, n: int, work: Workspace, menus: Menus) -> float:
    """Returns the most that a lie to this block gains, and finds the room under each ceiling."""
    part, node, room, worst = work.part[block], work.node[block], menus.room[n, block], 0.0
    for i in range(len(room)):
        room[i] = MOST_ROOM * program.is_ceiling[node, i]
    for place in range(1, program.sender_count[part]):
        if can_lie(program, block, place, work):
            liar = program.senders[part, place]
            gain = worth_to(program, block, place, work.state[block], work) - menus.utility[n, liar]
            worst, loadings = max(worst, gain), program.loadings[program.spaces[node], liar]
            for i in range(len(room)):
                if loadings[i] and work.is_priced[block, i]:
                    room[i] = min(room[i], max(-gain, 0.0) / program.beta)
    return worst


@step
def _mix(
    program: Program, future: Future, n: int, answer: Answer, work: Workspace, menus: Menus
) -> None:
    """Each block's mixture of points, and the heaviest of them as its links."""
    links, weights, width = menus.links[n], menus.link_weights[n], menus.states.shape[2]
    for block in range(work.counts[BLOCKS]):
        for i in range(width + 1):
            work.mixture[block, i] = 0.0
        for link in range(links.shape[1]):
            links[block, link], weights[block, link] = 0, 0.0
        menus.assured[n, block] = 0.0
    for entry in range(answer.mixed[0]):
        block, point = answer.mixed_blocks[entry], answer.mixed_points[entry]
        weight, link = answer.mixed_weights[entry], links.shape[1] - 1
        for i in range(width + 1):
            work.mixture[block, i] += weight * future.points.corners[i, point]
        menus.assured[n, block] -= (
            weight * future.points.costs[program.columns[work.node[block]], point]
        )
        if weight > weights[block, link]:
            while link > 0 and weight > weights[block, link - 1]:
                links[block, link], weights[block, link] = (
                    links[block, link - 1],
                    weights[block, link - 1],
                )
                link -= 1
            links[block, link], weights[block, link] = point, weight


@step
def _settle(
    program: Program,
    future: Future,
    block: int,
    n: int,
    answer: Answer,
    work: Workspace,
    menus: Menus,
) -> float:
    """Fills the block's part of the menu. Returns the most by which its state breaks a cut."""
    part, size, uses = work.part[block], work.dimension[block], work.uses[block]
    controls, state, violation, level = menus.controls[n, block], work.state[block], 0.0, 0.0
    menus.reports[n, block], menus.nodes[n, block] = work.report[block], work.node[block]
    menus.weight[n, block] = work.weight[block]
    for i in range(len(controls)):
        low, high = program.limits[part, i, 0], program.limits[part, i, 1]
        controls[i] = min(max(answer.controls[block, i], low), high)
    run_tape(program.tape, part, controls, work.registers)
    total = work.mixture[block, menus.states.shape[2]] if uses[POINTS] else 1.0
    for i in range(size):
        state[i] = work.mixture[block, i] / total if uses[POINTS] else answer.states[block, i]
        menus.states[n, block, i] = state[i]
    if uses[PLANES]:
        state[size], level = 0.0, 1e300
        if uses[GPS]:
            gp_mean(future.gps, block, state, work)
            level = work.gp_level[block]
        room, normals = score_planes(future, block, work), future.planes.normals
        tilts = normals[len(normals) - 1, future.planes.first[work.node[block]] :]
        for place in range(len(room)):
            if tilts[place] == 0:
                violation = max(violation, -room[place])
            elif room[place] < level * tilts[place]:
                level = room[place] / tilts[place]
        state[size] = level
    menus.assured[n, block] /= total
    level += answer.values[block] if uses[SLOPES] else menus.assured[n, block]
    menus.continuation[n, block] = level
    outputs = program.tape.outputs[part]
    menus.flow[n, block] = work.registers[outputs[len(outputs) - 1, 0]]
    work.worth[block, 0] = worth_to(program, block, 0, state, work)
    return violation


@step
def is_covered(program: Program, future: Future, n: int, work: Workspace, menus: Menus) -> bool:
    """Whether known contracts deliver each state that the slopes chose, and earn no more there
    than the slopes say. Marks the other blocks.
    """
    never_inline()
    lp, points, is_whole = work.simplex, future.points, True
    for block in range(work.counts[BLOCKS]):
        node = work.node[block]
        space = program.spaces[node]
        if work.uses[block, SLOPES] and points.first[space + 1] > points.first[space]:
            for i in range(menus.states.shape[2]):
                lp.target[i] = menus.states[n, block, i] + menus.room[n, block, i]
                lp.prices[0, i] = 0.0 if program.is_ceiling[node, i] else STEEPEST_HULL
                lp.prices[1, i] = STEEPEST_HULL
            prices = menus.state_price[n, block]
            menus.assured[n, block] = mix_points(program, future, block, prices, work)
            if (
                uncovered(points.corners, lp) > OUTSIDE
                or largest(menus.states[n, block]) > MOST_ROOM
                or menus.assured[n, block] > menus.continuation[n, block] + MISJUDGED
            ):
                work.needs_hull[block], is_whole = 1, False
    return is_whole
