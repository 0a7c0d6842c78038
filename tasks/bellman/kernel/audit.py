"""Turns any back end's answer into a menu, taking none of its arithmetic on trust.

Utilities and payoffs are recomputed from the controls and the mixture. The dual bound is
weak duality: it holds for any multipliers of the right sign, converged or not.
"""

from tasks.arrays import Floats, Ints
from tasks.bellman.kernel.gp_mean import gp_mean
from tasks.bellman.kernel.linalg import add_multiple, copy, dot, fill
from tasks.bellman.kernel.tape import run_tape
from tasks.bellman.kernel.workspace import Workspace
from tasks.bellman.problem import Candidate, Continuation, Menus, Program, Queries
from tasks.compiled import step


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

    menus.dual_bound[n] = _utility_terms(program, queries, n, answer)
    for r in range(d):
        copy(menus.sender_duals[n, r], answer.sender_duals[r])
        menus.control_terms[n, r] = _control_terms(program, weight[r], r, answer, work, n, menus)
        menus.dual_bound[n] += menus.control_terms[n, r]
        menus.dual_bound[n] += _state_terms(program, future, weight[r], r, answer, n, menus)
        links, sizes = menus.links[n, r], menus.link_weights[n, r]
        if future.plane_count[r]:
            _heaviest(answer.plane_duals[r, : future.plane_count[r]], links, sizes)
        else:
            _heaviest(answer.mixture[r, : future.point_count[r]], links, sizes)


@step
def _utility(program: Program, sender: int, r: int, state: Floats, work: Workspace) -> float:
    now = work.registers[program.tape.outputs[r, sender, 0]]
    return float(now + program.beta * dot(state, program.loadings[sender]))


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
        controls[i] = min(max(answer.controls[r, i], 0.0), 1.0)
    run_tape(program.tape, r, controls, work.registers)
    copy(state, answer.states[r])

    level = 1e300
    if future.point_count[r]:
        mixture = answer.mixture[r, : future.point_count[r]]
        total = dot(mixture, work.centred[r, dimension])
        for point in range(len(mixture)):
            mixture[point] /= total
        for i in range(dimension):
            state[i] = dot(mixture, future.points[r, i])
        if future.plane_count[r] == 0:
            level = dot(mixture, future.values[r])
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

    menus.continuation[n, r] = level
    menus.flow[n, r] = work.registers[program.tape.outputs[r, d, 0]]
    menus.utility[n, r] = _utility(program, r, r, state, work)


@step
def _best_end(slope: float, limits: Floats) -> float:
    return float(max(slope * limits[0], slope * limits[1]))


@step
def _utility_terms(program: Program, queries: Queries, n: int, answer: Candidate) -> float:
    """The most that the Lagrangian's terms in U can be."""
    total = 0.0
    for i in range(len(answer.sender_duals)):
        slope = queries.price[n, i]
        for row in range(queries.rows.shape[1]):
            slope += answer.row_duals[row] * queries.rows[n, row, i]
        for r in range(len(answer.sender_duals)):
            slope += answer.sender_duals[r, i]
        total += _best_end(slope, program.utility_range)
    return total


@step
def _control_terms(
    program: Program,
    weight: float,
    r: int,
    answer: Candidate,
    work: Workspace,
    n: int,
    menus: Menus,
) -> float:
    """The same for a report's controls. The terms are concave, so a tangent bounds them."""
    outputs, total = program.tape.outputs[r], 0.0
    for i in range(-1, program.controls):  # the value, then each slope
        term = weight * work.registers[outputs[len(outputs) - 1, 1 + i]]
        for place in range(program.sender_count[r]):
            sender = program.senders[r, place]
            term -= answer.sender_duals[r, sender] * work.registers[outputs[sender, 1 + i]]
        if i < 0:
            total += term
        else:
            total += max(term, 0.0) - term * menus.controls[n, r, i]
    return total


@step
def _state_terms(
    program: Program,
    future: Continuation,
    weight: float,
    r: int,
    answer: Candidate,
    n: int,
    menus: Menus,
) -> float:
    """The same for a report's next state and its value."""
    dimension, price = program.loadings.shape[1], menus.state_price[n, r]
    fill(price, 0.0)
    for place in range(program.sender_count[r]):
        sender = program.senders[r, place]
        factor = -program.beta * answer.sender_duals[r, sender]
        add_multiple(price, factor, program.loadings[sender])
    duals = answer.plane_duals[r, : future.plane_count[r]]
    total = dot(duals, future.offsets[r])
    for i in range(dimension):
        total += _best_end(price[i] - dot(duals, future.normals[r, i]), program.utility_range)
    unpaid = weight * program.discount - dot(duals, future.normals[r, dimension])
    return total + _best_end(unpaid, program.value_range)


@step
def _heaviest(weights: Floats, indices: Ints, sizes: Floats) -> None:
    """The largest few weights, and where they are."""
    last = len(sizes) - 1
    for place in range(last + 1):
        indices[place], sizes[place] = 0, 0.0
    for index in range(len(weights)):
        size, place = weights[index], last
        if size > sizes[last] and size > 1e-9:
            while place > 0 and size > sizes[place - 1]:
                indices[place], sizes[place] = indices[place - 1], sizes[place - 1]
                place -= 1
            indices[place], sizes[place] = index, size
