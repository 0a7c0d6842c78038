"""Turns any back end's answer into a menu, taking none of its arithmetic on trust.

Utilities and payoffs are recomputed from the controls and the mixture.
"""

from tasks.arrays import Floats
from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, copy, dot
from tasks.contracts.leaf.kernel.duality import bound_report, heaviest, price_states
from tasks.contracts.leaf.kernel.gp_mean import gp_mean
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Candidate, Continuation, Menus, Program, Queries
from tasks.tapes.machine import run_tape


@step
def audit(
    program: Program,
    future: Continuation,
    queries: Queries,
    n: int,
    answer: Candidate,
    work: Workspace,
    menus: Menus,
) -> None:
    d = len(work.size)
    menus.violation[n] = 0.0
    for r in range(d):
        _settle_report(program, future, r, answer, work, n, menus)
    for r in range(d):
        for place in range(1, program.sender_count[r]):
            liar = program.senders[r, place]
            gain = _utility(program, liar, r, menus.states[n, r], work) - menus.utility[n, liar]
            menus.violation[n] = max(menus.violation[n], gain)

    weight, utility = queries.weight[n], menus.utility[n]
    menus.value[n] = dot(weight, menus.flow[n])
    menus.value[n] += program.discount * dot(weight, menus.continuation[n])
    menus.objective[n] = menus.value[n] + dot(queries.price[n], utility)
    for row in range(queries.rows.shape[1]):
        slack = dot(queries.rows[n, row], utility) - queries.target[n, row]
        menus.slack[n, row], menus.row_price[n, row] = slack, answer.row_duals[row]
        above, below = queries.penalty[n, row, 0], queries.penalty[n, row, 1]
        if queries.quadratic:
            menus.objective[n] -= above * slack * slack
        else:
            menus.objective[n] -= max(above * slack, -below * slack)

    price_states(program, queries, n, answer, menus)
    menus.dual_bound[n], menus.unlinked[n] = 0.0, 0.0
    for r in range(d):
        if future.point_count[r]:
            mixture = answer.mixture[r, : future.point_count[r]]
            heaviest(mixture, menus.links[n, r], menus.link_weights[n, r])
        elif not future.gp_count[r]:
            bound_report(program, future, weight[r], r, answer, work, n, menus)


@step
def _utility(program: Program, sender: int, r: int, state: Floats, work: Workspace) -> float:
    now = work.registers[program.tape.outputs[r, sender, 0]]
    return float(now + program.beta * dot(state, program.next_loadings[sender]))


@step
def _settle_report(
    program: Program,
    future: Continuation,
    r: int,
    answer: Candidate,
    work: Workspace,
    n: int,
    menus: Menus,
) -> None:
    d, dimension = program.loadings.shape
    controls, state = menus.controls[n, r], menus.states[n, r]
    for i in range(len(controls)):
        controls[i] = min(
            max(answer.controls[r, i], program.limits[r, i, 0]), program.limits[r, i, 1]
        )
    run_tape(program.tape, r, controls, work.registers)
    copy(state, answer.states[r])

    hull, level = 0.0, 1e300 if future.plane_count[r] else 0.0
    if future.point_count[r]:
        mixture = answer.mixture[r, : future.point_count[r]]
        total = 0.0
        for point in range(len(mixture)):
            total += mixture[point]
        for point in range(len(mixture)):
            mixture[point] /= total
        for i in range(dimension):
            state[i] = dot(mixture, future.points[r, i])
        hull = dot(mixture, future.values[r])
    if future.gp_count[r]:
        level = gp_mean(future, r, state, work.gp_gradient[r], work.gp_hessian[r], work.scratch)
    room = work.scratch[0, : future.plane_count[r]]
    copy(room, future.offsets[r])
    for i in range(dimension):
        add_multiple(room, -state[i], future.normals[r, i])
    for plane in range(len(room)):
        height = future.normals[r, dimension, plane]
        if height > 0 and room[plane] < level * height:
            level = room[plane] / height
        elif height == 0:
            menus.violation[n] = max(menus.violation[n], -room[plane])

    menus.continuation[n, r] = hull + level
    menus.flow[n, r] = work.registers[program.tape.outputs[r, d, 0]]
    menus.utility[n, r] = _utility(program, r, r, state, work)
