"""The dual bound of a solve against planes: the most that its Lagrangian can be.

That is weak duality, so it holds for any multipliers of the right sign, converged or not. What
they leave unbalanced is charged at the model's own limits. Those can be a billion units away, so
a charge that matters is first removed by better multipliers.
"""

from tasks.arrays import Floats, Ints
from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, copy, dot, fill, largest
from tasks.contracts.leaf.kernel.simplex import cheapest
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Candidate, Continuation, Menus, Program, Queries
from tasks.tapes.machine import run_tape

NEGLIGIBLE_CHARGE = 1e-7
IDLE_LIE = 1e-9  # a multiplier below this is the barrier's, not the lie's
ROUNDING = 2e-15  # of a sum, relative to its terms
DEAREST = 1e8  # the simplex method sees no limit as further away, or it would lose all its digits


@step
def price_states(
    program: Program, queries: Queries, n: int, answer: Candidate, menus: Menus
) -> None:
    """Balance the terms in U exactly, by the truthful multipliers, which may have either sign."""
    duals, is_wide = menus.sender_duals[n], program.utility_range[0] < program.utility_box[0]
    for r in range(len(duals)):
        for i in range(len(duals)):
            is_idle = i == r or (is_wide and answer.sender_duals[r, i] < IDLE_LIE)
            duals[r, i] = 0.0 if is_idle else answer.sender_duals[r, i]
    for i in range(len(duals)):
        slope = queries.price[n, i]
        for row in range(queries.rows.shape[1]):
            slope += answer.row_duals[row] * queries.rows[n, row, i]
        for r in range(len(duals)):
            slope += duals[r, i]
        duals[i, i] = -slope
    for r in range(len(duals)):
        fill(menus.state_price[n, r], 0.0)
        for place in range(program.sender_count[r]):
            sender = program.senders[r, place]
            factor = -program.beta * duals[r, sender]
            add_multiple(menus.state_price[n, r], factor, program.next_loadings[sender])


@step
def bound_report(
    program: Program,
    future: Continuation,
    weight: float,
    r: int,
    answer: Candidate,
    work: Workspace,
    n: int,
    menus: Menus,
) -> None:
    """Add a report's terms to the bound, and note the planes on which they lean."""
    menus.control_terms[n, r] = _control_terms(program, weight, r, work, n, menus)
    dimension, target = program.loadings.shape[1], work.simplex.target
    copy(target[:dimension], menus.state_price[n, r])
    target[dimension] = weight * program.discount

    duals, offsets = answer.plane_duals[r, : future.plane_count[r]], future.offsets[r]
    frame = 2 * dimension + 2  # the solver's box, which is no bound on contracts
    fill(duals[:frame], 0.0)
    charge = _charge(program, future, r, duals, target)
    here = target[dimension] * menus.continuation[n, r] + dot(menus.states[n, r], target)
    if charge + dot(duals, offsets) - here > NEGLIGIBLE_CHARGE * (1 + largest(target)):
        for i in range(dimension + 1):
            limits = program.utility_range if i < dimension else program.value_range
            work.simplex.prices[0, i] = min(limits[1], DEAREST)
            work.simplex.prices[1, i] = min(-limits[0], DEAREST)
        cheapest(future.normals[r], offsets[: len(duals)], frame, work.simplex)
        exact = work.scratch[0, : len(duals)]
        fill(exact, 0.0)
        for i in range(dimension + 1):
            if work.simplex.basis[i] >= 0:
                exact[work.simplex.basis[i]] = work.simplex.amounts[i]
        other = _charge(program, future, r, exact, target)
        if other + dot(exact, offsets) < charge + dot(duals, offsets):
            copy(duals, exact)
            charge = other

    links, sizes = menus.links[n, r], menus.link_weights[n, r]
    heaviest(duals, links, sizes)
    for place in range(len(links)):
        if sizes[place] > 0:
            menus.dual_bound[n] += sizes[place] * offsets[links[place]]
            duals[links[place]] = 0.0
    unlinked = menus.control_terms[n, r] + charge + dot(duals, offsets)
    menus.unlinked[n] += unlinked
    menus.dual_bound[n] += unlinked


@step
def _charge(program: Program, future: Continuation, r: int, duals: Floats, target: Floats) -> float:
    """The most that the part of `target` which the planes leave over can be worth."""
    total, noise = 0.0, ROUNDING * len(target) * largest(target)
    for i in range(len(target)):
        limits = program.utility_range if i < len(target) - 1 else program.value_range
        left = target[i] - dot(duals, future.normals[r, i])
        if not abs(left) <= noise:
            total += max(left * limits[0], left * limits[1])
    return total


@step
def _term(
    program: Program, weight: float, r: int, part: int, duals: Floats, work: Workspace
) -> float:
    """Of the Lagrangian in a report's controls: its value, a slope or a bend."""
    outputs = program.tape.outputs[r]
    total = weight * work.registers[outputs[len(outputs) - 1, part]]
    for place in range(program.sender_count[r]):
        sender = program.senders[r, place]
        total -= duals[sender] * work.registers[outputs[sender, part]]
    return float(total)


@step
def _control_terms(
    program: Program, weight: float, r: int, work: Workspace, n: int, menus: Menus
) -> float:
    """The terms are concave, so any tangent bounds them.

    If the tangent rises toward a distant limit, one from just past the peak does not.
    """
    k, duals, best = program.controls, menus.sender_duals[n, r], 1e300
    controls = work.small[0, :k]
    copy(controls, menus.controls[n, r])
    for _ in range(3):
        total, moved = _term(program, weight, r, 0, duals, work), False
        for i in range(k):
            slope = _term(program, weight, r, 1 + i, duals, work)
            room = program.full_limits[r, i, 1 if slope > 0 else 0] - controls[i]
            total += slope * room
            bend = _term(program, weight, r, 1 + k + i * k + i, duals, work)
            if slope * room > NEGLIGIBLE_CHARGE and bend < 0:
                beyond = 2 * abs(slope / bend) + 1e-12 * (1 + abs(controls[i]))
                controls[i] += room * min(beyond / abs(room), 1.0)
                moved = True
        best = min(best, total) if total == total else best
        if not moved:
            break
        run_tape(program.tape, r, controls, work.registers)
    return best


@step
def heaviest(weights: Floats, indices: Ints, sizes: Floats) -> None:
    """The largest few weights, and where they are."""
    last = len(sizes) - 1
    for place in range(last + 1):
        indices[place], sizes[place] = 0, 0.0
    for index in range(len(weights)):
        size, place = weights[index], last
        if size > sizes[last] and size > 1e-13:
            while place > 0 and size > sizes[place - 1]:
                indices[place], sizes[place] = indices[place - 1], sizes[place - 1]
                place -= 1
            indices[place], sizes[place] = index, size
