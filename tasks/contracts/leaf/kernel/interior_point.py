"""Mehrotra's predictor-corrector method, with a line search on the nonlinear terms."""

import numpy as np

from tasks.arrays import Floats
from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, copy, dot, fill, largest
from tasks.contracts.leaf.kernel.newton import factor_system, solve_system
from tasks.contracts.leaf.kernel.residuals import evaluate_formulas, evaluate_residuals
from tasks.contracts.leaf.kernel.screen import Screen, gather, mark_missing
from tasks.contracts.leaf.kernel.start import carry_on, lie_room, start, total_share
from tasks.contracts.leaf.kernel.workspace import END, GP, LIES, PLANES, POINTS, Workspace
from tasks.contracts.leaf.problem import Candidate, Continuation, Program, Queries

FEASIBILITY = 1e-10  # a tolerance, beside the program's own on optimality
# Rounding can stop progress short of both. The best iterate then counts within this factor.
ACCEPTABLE = 50.0
FIRST_LOOK = 10.0  # the duality gap from which the screen is widened, each time that it halves
RESTARTS = 5  # times `max_steps`: the most steps in all, however often the screen is widened
# The attempts at a leaf. The second keeps further from the boundary. The third lowers the barrier
# only as the residuals follow, which is slow, but copes with a leaf that is not concave.
BOLD, STEADY, CAREFUL = range(3)
# Of the mixture's steps. A flat face of the hull needs much, and a state at its very edge little.
DAMPINGS = (1e-8, 1e-5, 1e-11)


@step
def solve_one(
    whole: Continuation,
    screen: Screen,
    queries: Queries,
    n: int,
    max_steps: int,
    attempt: int,
    work: Workspace,
) -> int:
    """Solve leaf n, widening the screen as needed. Returns the steps, negated if it failed."""
    program, future = screen.program, screen.future
    start(program, future, queries, n, work)
    work.damping[0] = DAMPINGS[STEADY if attempt and future.gp_count[0] else attempt]
    best_error, best_step, steps, last_step, next_look = 1e200, 0, 0, max_steps, FIRST_LOOK
    while steps < min(last_step, RESTARTS * max_steps):
        steps += 1
        evaluate_residuals(program, future, queries, n, work)
        products = dot(work.gap[: work.pairs[0]], work.dual)
        tolerance = program.optimality * (1.0 + largest(work.shared[len(work.size) :]))
        primal, dual = _infeasibility(future, products < 1e3 * tolerance, work)
        error = max(primal / FEASIBILITY, max(products, 0.1 * dual) / tolerance)
        is_good = error < min(best_error, ACCEPTABLE)
        if products < next_look or is_good:
            threshold = 0.0 if is_good else 0.03 * products / len(work.size)
            missed = mark_missing(whole, screen, queries, n, threshold, work)
            products = max(products, min(10 * missed, 1.0))
            next_look = 0.5 * products
            if missed > 0:
                gather(whole, screen)
                carry_on(program, future, queries, n, products, work)
                best_error, last_step = 1e200, steps + max_steps
                continue
        if error < best_error:
            best_error, best_step = error, steps
            _keep(program, work, screen.answer)
        patience = 2 if best_error < ACCEPTABLE else 15 if products < tolerance else max_steps
        if error <= 1 or not error < 1e200 or steps > best_step + patience:
            break
        _step(program, future, queries, n, attempt, products, dual, tolerance, work)
    return steps if best_error < ACCEPTABLE else -steps


@step
def _step(
    program: Program,
    future: Continuation,
    queries: Queries,
    n: int,
    attempt: int,
    products: float,
    dual: float,
    tolerance: float,
    work: Workspace,
) -> None:
    """One Newton step, toward a point on the central path with less `products`."""
    factor_system(program, future, queries, n, attempt == CAREFUL, work)
    _aim_at_zero(work)
    length, goal = 0.0, (0.3 if dual < 3 * products else 0.9) * products
    if attempt != CAREFUL:
        solve_system(program, future, queries, work)
        length = min(1.0, _longest_step(work))
        goal = min(1.0, _products_after(work, length) / products) ** 3 * products
        # A barrier that falls faster than the residuals jams the iterate against the boundary.
        goal = max(
            goal, min(0.5 * dual, 0.5 * products), 0.0 if attempt == BOLD else 0.2 * products
        )
    goal = max(goal, (0.1 if attempt == BOLD else 0.3 * ACCEPTABLE) * tolerance)
    _aim_at_centre(work, goal / total_share(work), length)
    solve_system(program, future, queries, work)
    length = min(1.0, (0.999 if attempt == BOLD else 0.97) * _longest_step(work))
    _advance(program, future, queries, n, work, length)
    _settle_slack_lies(program, work)


@step
def _settle_slack_lies(program: Program, work: Workspace) -> None:
    """Set a slack lie's gap to what it really is.

    A report that never comes has controls that nothing holds. They drift, and its lies' rows,
    which bend, would otherwise never be met.
    """
    for r in range(len(work.size)):
        for place in range(1, program.sender_count[r]):
            pair, room = work.first[r, LIES] + place - 1, lie_room(program, r, place, work)
            if work.gap[pair] > work.dual[pair] and 0.5 < room / work.gap[pair] < 2:
                work.gap[pair] = room


@step
def _infeasibility(future: Continuation, thorough: bool, work: Workspace) -> tuple[float, float]:
    """The largest primal and dual residuals. Those of long tables count only if `thorough`."""
    d, free = len(work.size), work.hessian.shape[1]
    primal, dual = largest(work.shared_residual[d:]), largest(work.shared_residual[:d])
    for r in range(d):
        dual = max(dual, largest(work.block_residual[r, :free]))
        primal = max(primal, largest(work.block_residual[r, free : work.size[r]]))
        first = work.first[r]
        if future.gp_count[r]:
            dual = max(dual, abs(work.pair_residual[first[GP]]))
        if thorough:
            primal = max(primal, largest(work.pair_residual[first[PLANES] : first[POINTS]]))
            dual = max(dual, largest(work.pair_residual[first[POINTS] : first[END]]))
    return primal, dual


@step
def _aim_at_zero(work: Workspace) -> None:
    pull, gap, dual = work.pull[: work.pairs[0]], work.gap, work.dual
    for pair in range(len(pull)):
        pull[pair] = -gap[pair] * dual[pair]


@step
def _aim_at_centre(work: Workspace, barrier: float, predicted_length: float) -> None:
    # The second-order term misleads when the predictor could not go far.
    trust = min(1.0, 2 * predicted_length)
    pull, share = work.pull[: work.pairs[0]], work.share
    gap_step, dual_step = work.gap_step, work.dual_step
    add_multiple(pull, barrier, share)
    for pair in range(len(pull) if trust > 0 else 0):
        pull[pair] -= trust * gap_step[pair] * dual_step[pair]


@step
def _steepest_fall(changes: Floats, inverses: Floats) -> float:
    """Positive floats are ordered as their bits are, and only an integer maximum vectorizes."""
    steepest = np.float64(1e-10).view(np.int64)
    for pair in range(len(changes)):
        steepest = max(steepest, np.float64(-changes[pair] * inverses[pair]).view(np.int64))
    return float(np.int64(steepest).view(np.float64))


@step
def _longest_step(work: Workspace) -> float:
    """How far the step can go before a gap or a dual reaches zero."""
    gaps = _steepest_fall(work.gap_step[: work.pairs[0]], work.inverse_gap)
    return 1.0 / max(gaps, _steepest_fall(work.dual_step[: work.pairs[0]], work.inverse_dual))


@step
def _products_after(work: Workspace, length: float) -> float:
    gap, dual, gap_step, dual_step = work.gap, work.dual, work.gap_step, work.dual_step
    total = 0.0
    for pair in range(work.pairs[0]):
        total += (gap[pair] + length * gap_step[pair]) * (dual[pair] + length * dual_step[pair])
    return total


@step
def _advance(
    program: Program, future: Continuation, queries: Queries, n: int, work: Workspace, length: float
) -> None:
    """Take the step, halved until the formulas bend no more than the Newton model allows."""
    d, free = len(work.size), work.hessian.shape[1]
    before, slope = _nonlinear_terms(program, future, queries, n, work)
    allowance = 0.9 * _curvature(work)
    moved = 0.0
    for attempt in range(12):
        if attempt:
            length *= 0.5
        for r in range(d):
            add_multiple(work.block[r, :free], length - moved, work.block_step[r])
        moved = length
        evaluate_formulas(program, future, work)
        after, _ = _nonlinear_terms(program, future, queries, n, work)
        if after - before - length * slope <= length * allowance + program.optimality:
            break

    dimension = program.loadings.shape[1]
    for r in range(d):
        block, change = work.block[r, : work.size[r]], work.block_step[r]
        add_multiple(block[free:], length, change[free:])
        if future.point_count[r]:
            # The points are measured from the state, which has just moved.
            prices = block[len(block) - dimension - 1 : len(block) - 1]
            block[len(block) - 1] += length * dot(prices, change[program.controls :])
    add_multiple(work.shared, length, work.shared_step)
    add_multiple(work.gap[: work.pairs[0]], length, work.gap_step)
    add_multiple(work.dual[: work.pairs[0]], length, work.dual_step)


@step
def _nonlinear_terms(
    program: Program, future: Continuation, queries: Queries, n: int, work: Workspace
) -> tuple[float, float]:
    """The Lagrangian's terms that are not linear, and their slope along the step."""
    d, dimension = program.loadings.shape
    k, free = program.controls, work.hessian.shape[1]
    total, slope = 0.0, 0.0
    for r in range(d):
        change = work.block_step[r]
        for place in range(-1, program.sender_count[r]):  # the payoff, then each sender
            factor = work.block[r, free + place] if place >= 0 else -queries.weight[n, r]
            where = program.tape.outputs[r, program.senders[r, place] if place >= 0 else d]
            total += factor * work.registers[where[0]]
            for i in range(k):
                slope += factor * work.registers[where[1 + i]] * change[i]
        if future.gp_count[r]:
            dual = work.dual[work.first[r, GP]]
            total -= dual * work.gp_value[r]
            slope -= dual * dot(work.gp_gradient[r, :dimension], change[k:])
    return total, slope


@step
def _curvature(work: Workspace) -> float:
    """Of the Newton model along the step, barrier included."""
    dual, inverse_gap, gap_step = work.dual, work.inverse_gap, work.gap_step
    total = 0.0
    for pair in range(work.pairs[0]):
        total += dual[pair] * inverse_gap[pair] * gap_step[pair] * gap_step[pair]
    for r in range(len(work.size)):
        for i in range(work.hessian.shape[1]):
            total += work.block_step[r, i] * dot(work.hessian[r, i], work.block_step[r])
    return max(total, 0.0)


@step
def _keep(program: Program, work: Workspace, best: Candidate) -> None:
    d, free = len(work.size), work.hessian.shape[1]
    copy(best.row_duals, work.shared[d:])
    for r in range(d):
        first = work.first[r]
        copy(best.controls[r], work.block[r])
        copy(best.states[r], work.block[r, program.controls :])
        copy(best.plane_duals[r, : first[POINTS] - first[PLANES]], work.dual[first[PLANES] :])
        copy(best.mixture[r, : first[END] - first[POINTS]], work.gap[first[POINTS] :])
        fill(best.sender_duals[r], 0.0)
        for place in range(program.sender_count[r]):
            best.sender_duals[r, program.senders[r, place]] = work.block[r, free + place]
