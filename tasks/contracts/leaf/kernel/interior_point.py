"""Mehrotra's predictor-corrector method, with a line search on the nonlinear terms."""

from tasks.compiled import never_inline, step
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.futures import average_points
from tasks.contracts.leaf.kernel.local_gp import predict
from tasks.contracts.leaf.kernel.newton import factor, find_step, linearize
from tasks.contracts.leaf.kernel.rows import firm_penalty
from tasks.contracts.leaf.kernel.screen import FULL, widen
from tasks.contracts.leaf.kernel.start import carry_on, ease_weights, evaluate, mean_product, start
from tasks.contracts.leaf.kernel.workspace import (
    ASKED,
    BLOCKS,
    BRANCHES,
    GPS,
    LIE,
    PAIRS,
    PLANES,
    POINTS,
    ROWS,
    SLOPES,
    Workspace,
)
from tasks.contracts.leaf.problem import (
    DEALS,
    DRAWS,
    MIXED,
    VIOLATION_TOLERANCE,
    Answer,
    Future,
    Queries,
)

# The tolerances: on the rows, on the mean of gap * dual, and on the first-order conditions.
FEASIBILITY, COMPLEMENTARITY, STATIONARITY = 3e-10, 5e-11, 1e-7
# Against planes only the multipliers count, and any give a valid bound.
PLANES_ALLOWANCE = 10.0
# Rounding can stop progress short of those. The best iterate then counts within this factor.
ACCEPTABLE = 30.0
ROUGH = 1e3  # a further factor, where only the multipliers count
# The solve looks for entries that it lacks whenever the barrier has fallen to this share, or after
# this many steps. It looks for lies only below the last barrier, as many pay at first.
LOOK_FALL, LOOK_STEPS, LIES_BARRIER = 0.2, 5, 1e-5
RESTARTS = 5  # times `max_steps`: the most steps in all, however often the screen is widened
# The local GP is read again when a next price has moved by this share, but not for ever: it jumps
# a little where its neighbours change.
MOVED, READINGS = 2e-4, 14
BOLD, STEADY, CAREFUL = range(
    3
)  # the attempts at a leaf, which keep ever further from the boundary


@step
def solve_one(
    program: Program,
    future: Future,
    queries: Queries,
    n: int,
    max_steps: int,
    attempt: int,
    answer: Answer,
    work: Workspace,
) -> int:
    """Solve leaf n, whose rows are laid out. Returns the steps, negated if it failed."""
    never_inline()
    start(program, future, queries, n, attempt, work)
    allowance = PLANES_ALLOWANCE if queries.relaxed else 1.0
    lie_penalty = 0.0 if queries.relaxed else firm_penalty(queries, n)
    best_error, best_step, steps, last_step, readings = 1e200, 0, 0, max_steps, 0
    next_look, last_look, length = 0.3 * mean_product(work), 0, 0.0
    while steps < min(last_step, RESTARTS * max_steps):
        steps += 1
        barrier = mean_product(work)
        ease_weights(program, barrier, work)
        if length > 0.3 and readings < READINGS * (1 + attempt) and _read_again(future, work):
            readings, best_error = readings + 1, 1e200
        primal, dual = linearize(program, barrier, work)
        size = _size_of_prices(work)
        error = max(
            primal / FEASIBILITY, max(barrier / COMPLEMENTARITY, dual / STATIONARITY) / size
        )
        error /= allowance
        is_good = error < min(best_error, ACCEPTABLE)
        if barrier < next_look or is_good or steps > last_look + LOOK_STEPS:
            threshold = max(0.0 if is_good else barrier, VIOLATION_TOLERANCE)
            is_late = barrier < LIES_BARRIER or steps > 15
            missed = widen(program, future, lie_penalty * is_late, threshold, work)
            if missed >= FULL:
                break
            barrier = max(barrier, min(20 * missed / work.counts[PAIRS], 1e-3))
            next_look, last_look = LOOK_FALL * barrier, steps
            if missed > 0:
                carry_on(program, future, barrier, work)
                best_error, last_step = 1e200, steps + max_steps
                continue
        if error < best_error:
            best_error, best_step = error, steps
            _keep(answer, work)
        patience = 2 if best_error < ACCEPTABLE else 15 if barrier < COMPLEMENTARITY else max_steps
        if error <= 1 or not error < 1e200 or steps > best_step + patience:
            break
        least = (0.3 if attempt == BOLD else 0.3 * ACCEPTABLE) * COMPLEMENTARITY * size * allowance
        length = _step(program, future, attempt, barrier, max(primal, dual), least, work)
    return steps if best_error < ACCEPTABLE * (ROUGH if queries.relaxed else 1.0) else -steps


@step
def _size_of_prices(work: Workspace) -> float:
    size = 1.0
    for row in range(work.counts[ROWS]):
        size = max(size, abs(work.multiplier[row]))
    return size


@step
def _read_again(future: Future, work: Workspace) -> bool:
    has_moved = False
    for branch in range(work.counts[BRANCHES]):
        if work.uses[branch, SLOPES]:
            moved, size = 0.0, 0.01
            for i in range(work.dimension[branch]):
                moved += abs(work.next_price[branch, i] - work.anchor_price[branch, i])
                size += abs(work.next_price[branch, i])
            if moved * min(1e4 * work.weight[work.branch_block[branch]], 1.0) > MOVED * size:
                predict(future.slopes, branch, work)
                has_moved = True
    return has_moved


@step
def _step(
    program: Program,
    future: Future,
    attempt: int,
    barrier: float,
    residual: float,
    least: float,
    work: Workspace,
) -> float:
    """One Newton step, toward a point on the central path with a lower barrier."""
    pairs, gap, dual, pull = work.counts[PAIRS], work.gap, work.dual, work.pull
    gap_step, dual_step = work.gap_step, work.dual_step
    factor(work)
    for pair in range(pairs):
        pull[pair] = -gap[pair] * dual[pair]
    trust, goal = 0.0, (0.3 if residual < 3 * barrier * pairs else 0.7) * barrier
    if attempt != CAREFUL:
        find_step(0.0, work)
        length = min(1.0, _longest_step(work))
        goal = min(1.0, _products_after(length, work)[0] / barrier) ** 3 * barrier
        # A barrier that falls faster than the residuals jams the iterate against the boundary.
        goal = max(goal, min(0.03 * residual / pairs, 0.3 * barrier))
        goal = max(goal, 0.0 if attempt == BOLD else 0.2 * barrier)
        # The second-order term misleads when the predictor could not go far.
        trust = min(1.0, 2 * length) * length
    while True:
        goal = max(goal, least)
        for pair in range(pairs):
            pull[pair] = goal - gap[pair] * dual[pair]
            pull[pair] -= trust * gap_step[pair] * dual_step[pair] if trust else 0.0
        find_step(goal / _size_of_prices(work), work)
        length = min(1.0, (0.995 if attempt == BOLD else 0.95) * _longest_step(work))
        if not trust:
            break
        if length > 0.1 and _products_after(length, work)[0] < max(barrier, 2 * least):
            break
        trust, goal = 0.0, max(goal, 0.3 * barrier)
    # No pair may fall far behind the others, or the next step would be short.
    mean, lowest = _products_after(0.0, work)
    share = min(2e-3, 0.5 * lowest / mean)
    for _ in range(8):
        mean, lowest = _products_after(length, work)
        if lowest >= share * mean:
            break
        length *= 0.9
    return _advance(program, future, length, barrier, work)


@step
def _products_after(length: float, work: Workspace) -> tuple[float, float]:
    """The mean and the least of gap * dual, after this much of the step."""
    never_inline()
    total, least = 0.0, 1e300
    for pair in range(work.counts[PAIRS]):
        gap, dual = work.gap[pair], work.dual[pair]
        if length:
            gap, dual = gap + length * work.gap_step[pair], dual + length * work.dual_step[pair]
        total, least = total + gap * dual, min(least, gap * dual)
    return total / work.counts[PAIRS], least


@step
def _longest_step(work: Workspace) -> float:
    """How far the step can go before a gap or a dual reaches zero."""
    never_inline()
    longest = 1e10
    for pair in range(work.counts[PAIRS]):
        if work.gap[pair] + longest * work.gap_step[pair] < 0:
            longest = -work.gap[pair] / work.gap_step[pair]
        if work.dual[pair] + longest * work.dual_step[pair] < 0:
            longest = -work.dual[pair] / work.dual_step[pair]
    return longest


@step
def _advance(
    program: Program, future: Future, length: float, barrier: float, work: Workspace
) -> float:
    """Take the step, halved until no block's formulas bend more than Newton's model allows."""
    k, blocks, moved = work.controls.shape[1], work.counts[BLOCKS], 0.0
    for block in range(blocks):
        work.before[block, 0] = _nonlinear_terms(program, block, work)
        work.before[block, 1] = _least_slope(block, work)
    for _ in range(12):
        for block in range(blocks):
            for i in range(k):
                work.controls[block, i] += (length - moved) * work.step[block, i]
        for branch in range(work.counts[BRANCHES]):
            uses = work.uses[branch]
            if uses[PLANES] or uses[SLOPES]:
                for i in range(work.dimension[branch] + uses[PLANES]):
                    work.state[branch, i] += (length - moved) * work.state_step[branch, i]
        moved, is_fair = length, True
        evaluate(program, future, work)
        for block in range(blocks):
            before = work.before[block, 0]
            least = before + length * work.before[block, 1] - barrier - 1e-13 * (1 + abs(before))
            is_fair &= _nonlinear_terms(program, block, work) >= least
        if is_fair:
            break
        length *= 0.5

    for pair in range(work.counts[PAIRS]):
        work.gap[pair] += moved * work.gap_step[pair]
        work.dual[pair] += moved * work.dual_step[pair]
    for row in range(work.counts[ROWS]):
        work.multiplier[row] += moved * work.multiplier_step[row]
    for branch in range(work.counts[BRANCHES]):
        for i in range(work.dimension[branch]):
            work.hull_price[branch, i] += moved * work.hull_price_step[branch, i]
            if work.uses[branch, SLOPES]:
                change = work.value_residual[branch, i] + work.state_price_step[branch, i]
                work.next_price[branch, i] += moved * change / work.value_price[branch]
    if work.counts[POINTS]:
        average_points(work)
    return moved


@step
def _nonlinear_terms(program: Program, block: int, work: Workspace) -> float:
    """Of the Lagrangian. A model with a GP of the state has one branch to a block."""
    never_inline()
    outputs = program.tape.outputs[work.part[block]]
    total = work.eased[block] * work.registers[outputs[len(outputs) - 1, 0]]
    for slot in range(work.slots[block]):
        utility = work.registers[outputs[work.slot_place[block, slot], 0]]
        total += work.worth_price[block, slot] * utility
    return float(
        total + (work.eased[block] * work.gp_level[block] if work.uses[block, GPS] else 0.0)
    )


@step
def _least_slope(block: int, work: Workspace) -> float:
    """The slope of those terms along the step, less most of the curvature of Newton's model."""
    k, change, slope, curvature = work.controls.shape[1], work.step[block], 0.0, 0.0
    for i in range(k):
        slope += work.control_gradient[block, i] * change[i]
        for j in range(k):
            curvature += change[i] * work.control_stiffness[block, i, j] * change[j]
    curvature, size, later = abs(curvature), work.dimension[block], work.state_step[block]
    for i in range(size if work.uses[block, GPS] else 0):
        slope += work.eased[block] * work.gp[block, size, i] * later[i]
        for j in range(size):
            curvature += work.eased[block] * abs(later[i] * work.gp[block, i, j] * later[j])
    return slope - 0.9 * curvature


@step
def _keep(answer: Answer, work: Workspace) -> None:
    for block in range(work.counts[BLOCKS]):
        answer.floor_prices[block] = 0.0
        for i in range(work.controls.shape[1]):
            answer.controls[block, i] = work.controls[block, i]
        for place in range(answer.lie_prices.shape[1]):
            answer.lie_prices[block, place] = 0.0
    for branch in range(work.counts[BRANCHES]):
        value = work.anchor_value[branch]
        for i in range(work.dimension[branch]):
            answer.states[branch, i] = work.state[branch, i]
            mean_price = 0.5 * (work.next_price[branch, i] + work.anchor_price[branch, i])
            value -= mean_price * (work.state[branch, i] - work.anchor_state[branch, i])
        answer.values[branch] = value
    for row in range(len(answer.row_prices)):
        answer.row_prices[row] = 0.0
    for row in range(work.counts[ROWS]):
        source, multiplier, pair = work.row_source[row], work.multiplier[row], work.row_pair[row]
        if work.row_kind[row] == ASKED:
            answer.row_prices[source] = multiplier
        elif multiplier > 1e-2 * work.eased[source] * work.gap[pair]:  # or it is the barrier's
            if work.row_kind[row] == LIE:
                answer.lie_prices[source, work.row_place[row]] = multiplier
            else:
                answer.floor_prices[source] = multiplier
    answer.counts[DEALS], answer.counts[DRAWS] = work.counts[BLOCKS], work.counts[BLOCKS]
    answer.counts[MIXED] = work.counts[POINTS]
    for entry in range(work.counts[POINTS]):
        answer.mixed_branches[entry] = work.entry_branch[POINTS, entry]
        answer.mixed_points[entry] = work.entry_index[POINTS, entry]
        answer.mixed_weights[entry] = work.gap[work.entry_pair[POINTS, entry]]
