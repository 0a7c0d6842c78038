"""Turns any back end's answer into a menu, taking none of its arithmetic on trust.

Utilities and payoffs are recomputed from the controls and the mixtures. Every lie is tried with
every action.
"""

from tasks.compiled import never_inline, step
from tasks.compiled.linalg import clear, copy, fill, largest
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.duality import bound_blocks, price_blocks
from tasks.contracts.leaf.kernel.gp_mean import gp_mean
from tasks.contracts.leaf.kernel.mixtures import mix_points
from tasks.contracts.leaf.kernel.pricing import price_branch, price_option
from tasks.contracts.leaf.kernel.rows import can_lie, is_dead_end, open_branch
from tasks.contracts.leaf.kernel.screen import score_planes
from tasks.contracts.leaf.kernel.simplex import uncovered
from tasks.contracts.leaf.kernel.workspace import BLOCKS, GPS, PLANES, POINTS, SLOPES, Workspace
from tasks.contracts.leaf.kernel.worths import best_worth, shortfall, tabulate
from tasks.contracts.leaf.problem import DEALS, DRAWS, MIXED, Answer, Future, Menus, Queries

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
    price_blocks(program, queries, n, answer, menus.multipliers[n], work)
    _mix(program, future, n, answer, work, menus)
    for block in range(blocks):
        menus.reports[n, block], menus.weight[n, block] = work.report[block], work.weight[block]
        menus.earned[n, block] = 0.0
        fill(work.offered[block], 0.0)
        unanswered = 1.0
        for deal in range(answer.counts[DEALS]):
            unanswered -= answer.deal_chances[deal] * (answer.deal_blocks[deal] == block)
        violation = max(violation, abs(unanswered))
    draw = 0
    for deal in range(answer.counts[DEALS]):
        block, chance = answer.deal_blocks[deal], answer.deal_chances[deal]
        clear(work.table)
        draw = _settle_draws(program, deal, draw, n, answer, work, menus)
        for signal in range(len(work.signal_totals)):
            violation = violation if work.signal_totals[signal] > 0 else 1e300
        violation = max(violation, _settle_branches(program, future, deal, n, answer, work, menus))
        asked = work.table[answer.options[deal] % program.actions]
        value += work.weight[block] * chance * asked[len(asked) - 1]
        violation = max(violation, best_worth(0, work) - asked[0])
        for place in range(program.sender_count[work.part[block]]):
            work.offered[block, place] += chance * (best_worth(place, work) if place else asked[0])
    objective, floors = value, program.floors[work.stage[0]]
    for kind in range(len(utility)):
        if work.block_of[kind] >= 0:
            utility[kind] = work.offered[work.block_of[kind], 0]
            objective += queries.price[n, kind] * utility[kind]
            violation = max(violation, floors[kind] - utility[kind])
    for deal in range(answer.counts[DEALS]):
        violation = max(violation, _try_lies(program, deal, n, work, menus))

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
    if not (future.points.is_given or len(future.slopes.values) or len(future.gps.weights)):
        bound_blocks(program, future, n, answer, work, menus)


@step
def _try_lies(program: Program, deal: int, n: int, work: Workspace, menus: Menus) -> float:
    """Returns the most that a lie to its block gains, and finds the room under each ceiling."""
    block, fan, worst = menus.deal_blocks[n, deal], program.next_nodes.shape[3], 0.0
    part = work.part[block]
    for branch in range(deal * fan, (deal + 1) * fan):
        for i in range(menus.room.shape[2]):
            menus.room[n, branch, i] = MOST_ROOM * program.is_ceiling[work.node[branch], i]
    for place in range(1, program.sender_count[part]):
        if can_lie(program, block, place, work):
            liar = program.senders[part, place]
            gain = work.offered[block, place] - menus.utility[n, liar]
            worst = max(worst, gain if gain == gain else 1e300)
            for branch in range(deal * fan, (deal + 1) * fan):
                room, space = menus.room[n, branch], program.spaces[work.node[branch]]
                for i in range(len(room)):
                    if program.loadings[space, liar, i] and work.is_priced[branch, i]:
                        room[i] = min(room[i], max(-gain, 0.0) / program.beta)
    return worst


@step
def _mix(
    program: Program, future: Future, n: int, answer: Answer, work: Workspace, menus: Menus
) -> None:
    """Each branch's mixture of points, and the heaviest of them as its links."""
    links, weights, width = menus.links[n], menus.link_weights[n], menus.states.shape[2]
    fan = program.next_nodes.shape[3]
    for branch in range(answer.counts[DEALS] * fan):
        report, option = (
            work.report[answer.deal_blocks[branch // fan]],
            answer.options[branch // fan],
        )
        node = program.next_nodes[work.stage[0], report, option // program.actions, branch % fan]
        open_branch(program, future, branch, node, work)
        fill(work.mixture[branch], 0.0)
        for link in range(links.shape[1]):
            links[branch, link], weights[branch, link] = 0, 0.0
        menus.assured[n, branch] = 0.0
    for entry in range(answer.counts[MIXED]):
        branch, point = answer.mixed_branches[entry], answer.mixed_points[entry]
        weight, link = answer.mixed_weights[entry], links.shape[1] - 1
        for i in range(width + 1):
            work.mixture[branch, i] += weight * future.points.corners[i, point]
        column = program.columns[work.node[branch]]
        menus.assured[n, branch] -= weight * future.points.costs[column, point]
        if weight > weights[branch, link]:
            while link > 0 and weight > weights[branch, link - 1]:
                links[branch, link] = links[branch, link - 1]
                weights[branch, link] = weights[branch, link - 1]
                link -= 1
            links[branch, link], weights[branch, link] = point, weight


@step
def _settle_draws(
    program: Program, deal: int, first: int, n: int, answer: Answer, work: Workspace, menus: Menus
) -> int:
    """Fills the deal's draws, which begin at `first`. Returns where those of the next deal do."""
    block, option, chance = (
        answer.deal_blocks[deal],
        answer.options[deal],
        answer.deal_chances[deal],
    )
    menus.deal_blocks[n, deal], menus.options[n, deal] = block, option
    menus.deal_chances[n, deal], stage, report, end = (
        chance,
        work.stage[0],
        work.report[block],
        first,
    )
    fill(work.signal_totals, 0.0)
    while end < answer.counts[DRAWS] and answer.draw_deals[end] == deal:
        work.signal_totals[answer.signals[end]] += answer.draw_weights[end]
        end += 1
    for draw in range(first, end):
        signal, controls = answer.signals[draw], menus.controls[n, draw]
        weight = answer.draw_weights[draw] / work.signal_totals[signal]
        part = program.first_part[stage, option // program.actions, signal] + report
        part += option % program.actions * program.floors.shape[1]
        for i in range(len(controls)):
            low, high = program.limits[part, i, 0], program.limits[part, i, 1]
            controls[i] = min(max(answer.controls[draw, i], low), high)
        tabulate(program, block, option, signal, controls, weight, work)
        outputs = program.tape.outputs[part]
        menus.flow[n, draw] = work.registers[outputs[len(outputs) - 1, 0]]
        menus.draw_deals[n, draw], menus.signals[n, draw] = deal, signal
        odds = chance * weight * program.signal_chances[stage, option, report, signal]
        menus.draw_weights[n, draw], menus.draw_chances[n, draw] = weight, odds
        menus.earned[n, block] += odds * menus.flow[n, draw]
    return end


@step
def _settle_branches(
    program: Program,
    future: Future,
    deal: int,
    n: int,
    answer: Answer,
    work: Workspace,
    menus: Menus,
) -> float:
    """Fills the deal's branches. Returns the most by which one breaks a cut or a floor."""
    block, option, chance = (
        answer.deal_blocks[deal],
        answer.options[deal],
        answer.deal_chances[deal],
    )
    stage, report, violation = work.stage[0], work.report[block], 0.0
    fan, signals, width = program.next_nodes.shape[3], len(work.signal_totals), len(work.atom) - 1
    sides = answer.side_prices[block, option]
    price_option(program, block, option, menus.multipliers[n, block], sides, answer, work)
    for place in range(fan):
        branch = deal * fan + place
        node = menus.nodes[n, branch] = work.node[branch]
        violation = max(violation, _settle(future, branch, n, answer, work, menus))
        violation = 1e300 if is_dead_end(program, future, node) else violation
        copy(work.atom[:width], menus.states[n, branch])
        work.atom[width] = menus.continuation[n, branch]
        tabulate(program, block, option, signals + place, work.atom, 1.0, work)
        for kind in range(2 if work.dimension[branch] else 0):
            violation = max(violation, shortfall(program, report, node, kind, work.atom))
        odds = chance * program.public_chances[stage, report, option, place]
        odds *= program.signal_chances[stage, option, report, place // (fan // signals)]
        menus.branch_chances[n, branch] = odds
        menus.earned[n, block] += odds * program.discount * menus.assured[n, branch]
        prices = price_branch(program, block, option, place, work.weight[block], work)
        for i in range(width):
            menus.state_price[n, branch, i] = chance * prices[i] * (i < work.dimension[branch])
        menus.value_price[n, branch] = chance * prices[width]
    return violation


@step
def _settle(
    future: Future, branch: int, n: int, answer: Answer, work: Workspace, menus: Menus
) -> float:
    """The branch's state and V. Returns the most by which it breaks a cut."""
    size, uses, state = work.dimension[branch], work.uses[branch], work.state[branch]
    total = work.mixture[branch, menus.states.shape[2]] if uses[POINTS] else 1.0
    violation, level = 0.0 if total > 0 else 1e300, 0.0
    fill(menus.states[n, branch], 0.0)
    for i in range(size):
        state[i] = work.mixture[branch, i] / total if uses[POINTS] else answer.states[branch, i]
        menus.states[n, branch, i] = state[i]
    if uses[PLANES]:
        state[size], level = 0.0, 1e300
        if uses[GPS]:
            gp_mean(future.gps, branch, state, work)
            level = work.gp_level[branch]
        room, normals = score_planes(future, branch, work), future.planes.normals
        tilts = normals[len(normals) - 1, future.planes.first[work.node[branch]] :]
        for place in range(len(room)):
            if tilts[place] == 0:
                violation = max(violation, -room[place])
            elif room[place] < level * tilts[place]:
                level = room[place] / tilts[place]
        state[size] = level
    menus.assured[n, branch] /= total
    level += answer.values[branch] if uses[SLOPES] else menus.assured[n, branch]
    menus.continuation[n, branch] = level
    return violation


@step
def is_covered(
    program: Program, future: Future, n: int, answer: Answer, work: Workspace, menus: Menus
) -> bool:
    """Whether known contracts deliver each state that the slopes chose, and earn no more there
    than the slopes say. Marks the other branches.
    """
    never_inline()
    lp, points, is_whole = work.simplex, future.points, True
    for branch in range(answer.counts[DEALS] * program.next_nodes.shape[3]):
        node = work.node[branch]
        space = program.spaces[node]
        if work.uses[branch, SLOPES] and points.first[space + 1] > points.first[space]:
            for i in range(menus.states.shape[2]):
                lp.target[i] = menus.states[n, branch, i] + menus.room[n, branch, i]
                lp.prices[0, i] = 0.0 if program.is_ceiling[node, i] else STEEPEST_HULL
                lp.prices[1, i] = STEEPEST_HULL
            prices = work.state_price[branch]
            menus.assured[n, branch] = mix_points(program, future, branch, prices, work)
            if (
                uncovered(points.corners, lp) > OUTSIDE
                or largest(menus.states[n, branch]) > MOST_ROOM
                or menus.assured[n, branch] > menus.continuation[n, branch] + MISJUDGED
            ):
                work.needs_hull[branch], is_whole = 1, False
    return is_whole
