"""Sequential quadratic programming to a local maximum, and a search for higher ones."""

import math

from tasks.approximation.splines import Grid
from tasks.arrays import Floats
from tasks.compiled import step
from tasks.compiled.linalg import clear, dot, fill
from tasks.recursive.leaf.problem import (
    Problem,
    Work,
    constraint_size,
    derive,
    derive_now,
    objective,
)
from tasks.recursive.leaf.quadratic import factorize, solve_step

HERE, STEP, BEST, AXIS = range(4)
MAX_STEPS, MAX_CUTS = 80, 40
STARTS = (0.5, 0.1, 0.01, 0.9, 1e-4, 1e-8)  # shares of the way from the lower limits to the upper
SMALL_STEP, ROUNDING, FEASIBILITY = 1e-6, 4e-15, 1e-9
SEARCHED_CONTROLS = 3  # beyond as many free ones, the maximum is a local one
AS_GIVEN, CLIMB, SEARCH = range(3)  # what a leaf does with its first controls
SOLVED, FAILED, INFEASIBLE = range(3)


@step
def maximize(problem: Problem, grid: Grid, table: Floats, work: Work, effort: int) -> float:
    """From the controls in `work.inputs`. Leaves `work` at the maximum.

    Gives minus infinity if no choice is feasible, and NaN if none was found.
    """
    n = len(problem.low)
    status = SOLVED if effort == AS_GIVEN else _climb(problem, grid, table, work)
    for share in STARTS:
        if status != FAILED or n == 0:
            break
        for i in range(n):
            work.inputs[i] = problem.low[i] + share * (problem.high[i] - problem.low[i])
        status = _climb(problem, grid, table, work)
    if status != SOLVED:
        return -math.inf if status == INFEASIBLE or n == 0 else math.nan
    best = objective(problem, grid, table, work)
    if effort == SEARCH and 0 < n - problem.equalities <= SEARCHED_CONTROLS:
        best = _search(problem, grid, table, work, best)
    derive(problem, work)
    return best


@step
def _climb(problem: Problem, grid: Grid, table: Floats, work: Work) -> int:
    n, idle = len(problem.low), 0
    fill(work.multipliers, 0.0)
    value = _enter(problem, grid, table, work)
    if not math.isfinite(value):
        return INFEASIBLE if math.isnan(value) else FAILED
    gain = size = 0.0
    for _ in range(MAX_STEPS):
        derive(problem, work)
        is_feasible = _is_feasible(problem, work)
        if n == 0:
            return SOLVED if is_feasible else INFEASIBLE
        factorize(problem, work)
        share = 1.0
        while not solve_step(problem, work, share, 0.0):
            if is_feasible and share == 1:
                share = 0.0  # the constraints leave no room, but for rounding
            elif problem.is_linear or share < 0.01:
                return SOLVED if is_feasible else INFEASIBLE if problem.is_linear else FAILED
            else:
                share /= 4

        gain, size, is_small = 0.0, abs(work.now[0]) + abs(value - work.now[0]), True
        for i in range(n):
            work.points[HERE, i], move = work.inputs[i], work.points[STEP, i]
            gain += work.gradients[0, i] * move
            size += work.worth[i] * abs(work.inputs[i])
            least = 1e-6 * (problem.high[i] - problem.low[i])
            is_small &= abs(move) <= SMALL_STEP * (abs(work.inputs[i]) + least)
        idle = idle + 1 if abs(gain) <= ROUNDING * size else 0
        is_done = is_feasible and ((is_small and abs(gain) <= 1e-11 * size) or idle > 2)
        value, length = _line_search(
            problem, grid, table, work, value, ROUNDING * size, gain if is_feasible else 0.0
        )
        if is_done or length == 0:
            return SOLVED if is_feasible else FAILED
    return SOLVED if _is_feasible(problem, work) and abs(gain) <= 1e-7 * size else FAILED


@step
def _enter(problem: Problem, grid: Grid, table: Floats, work: Work) -> float:
    """Move the controls to where the objective is defined, with as much room as there is.

    Gives the objective there, or NaN if it is certain that there is no such place.
    """
    n, value = len(problem.low), objective(problem, grid, table, work)
    for _ in range(4 if problem.guards and n else 0):
        if value > -math.inf:
            break
        derive_now(problem, work)
        clear(work.factor)
        for i in range(n):
            work.gradients[0, i], work.points[HERE, i] = 0.0, work.inputs[i]
            work.factor[i, i] = 1 / (problem.high[i] - problem.low[i])
        margin = 0.05
        while not solve_step(problem, work, 1.0, margin):
            margin /= 10
            if margin < 1e-14:
                return math.nan if problem.is_linear else -math.inf
        fill(work.multipliers, 0.0)
        _move(problem, work, work.points[HERE], work.points[STEP], 1.0)
        value = objective(problem, grid, table, work)
    return value


@step
def _is_feasible(problem: Problem, work: Work) -> bool:
    for row in range(problem.now.size - 1):
        miss = abs(work.now[1 + row]) if row < problem.equalities else -work.now[1 + row]
        allowed = FEASIBILITY * constraint_size(work, row)
        for i in range(len(problem.low)):
            allowed += 1e-12 * abs(work.gradients[1 + row, i]) * (problem.high[i] - problem.low[i])
        if miss > allowed:
            return False
    return True


@step
def _move(problem: Problem, work: Work, origin: Floats, direction: Floats, length: float) -> None:
    for i in range(len(problem.low)):
        start, move = origin[i], length * direction[i]
        # A step to a limit may miss it by its own rounding.
        if move * (1 + 1e-11) <= problem.low[i] - start:
            work.inputs[i] = problem.low[i]
        else:
            work.inputs[i] = (
                problem.high[i] if move * (1 + 1e-11) >= problem.high[i] - start else start + move
            )


@step
def _merit(problem: Problem, work: Work, value: float) -> float:
    """The Lagrangian, less a small fine. A full step near the solution then always gains."""
    for row in range(problem.now.size - 1 if value > -math.inf else 0):
        priced = work.multipliers[row] * work.now[1 + row]
        value += priced - 0.1 * abs(priced)
    return value


@step
def _room(problem: Problem, work: Work, origin: Floats, direction: Floats) -> float:
    """How many times the direction fits within the limits and the linearized inequalities."""
    most, n = math.inf, len(problem.low)
    for i in range(n):
        move = direction[i]
        if move != 0:
            limit = problem.high[i] if move > 0 else problem.low[i]
            most = min(most, (limit - origin[i]) / move)
    for row in range(1 + problem.equalities, problem.now.size):
        fall = -dot(work.gradients[row, :n], direction)
        if fall > 0:
            most = min(most, work.now[row] / fall)
    return most


@step
def _line_search(
    problem: Problem,
    grid: Grid,
    table: Floats,
    work: Work,
    value: float,
    rounding: float,
    gain: float,
) -> tuple[float, float]:
    """The objective and the step's length, with `work` left there. `gain` is its forecast."""
    before, room, length = (
        _merit(problem, work, value),
        _room(problem, work, work.points[HERE], work.points[STEP]),
        1.0,
    )
    for cut in range(MAX_CUTS + 1):
        _move(problem, work, work.points[HERE], work.points[STEP], length)
        value = objective(problem, grid, table, work)
        merit = _merit(problem, work, value)
        if merit >= before - rounding or length == 0:
            break
        # A step that ends where the objective is undefined has mostly been cut off at a limit.
        length *= 0.0 if cut == MAX_CUTS - 1 else 0.9 if merit == -math.inf and cut == 0 else 0.4
    # Newton's steps away from a pole are far too short.
    is_short = length == 1 and gain > 100 * rounding and merit - before > 0.58 * gain
    while is_short and 2 * length < room:
        _move(problem, work, work.points[HERE], work.points[STEP], 2 * length)
        further = objective(problem, grid, table, work)
        if not _merit(problem, work, further) > merit:
            _move(problem, work, work.points[HERE], work.points[STEP], length)
            return objective(problem, grid, table, work), length
        value, merit, length = further, _merit(problem, work, further), 2 * length
    return value, length


@step
def _search(problem: Problem, grid: Grid, table: Floats, work: Work, best: float) -> float:
    """Along each control in both directions, and climb again wherever the objective turns up."""
    n = len(problem.low)
    for i in range(n):
        work.points[BEST, i] = work.inputs[i]
    for ray in range(2 * n):
        if _other_hill(problem, grid, table, work, best, ray):
            if _climb(problem, grid, table, work) == SOLVED:
                value = objective(problem, grid, table, work)
                if value > best + 1e-13 * abs(best):
                    best = value
                    for i in range(n):
                        work.points[BEST, i] = work.inputs[i]
            _move(problem, work, work.points[BEST], work.points[AXIS], 0.0)
            _climb(problem, grid, table, work)  # for its multipliers
        _move(problem, work, work.points[BEST], work.points[AXIS], 0.0)
        objective(problem, grid, table, work)
    return best


@step
def _other_hill(
    problem: Problem, grid: Grid, table: Floats, work: Work, best: float, ray: int
) -> bool:
    """Whether there is one on this ray from the best controls. `work.inputs` is then on it."""
    n, axis, control = len(problem.low), work.points[AXIS], ray >> 1
    derive_now(problem, work)
    fill(axis, 0.0)
    width = problem.high[control] - problem.low[control]
    axis[control] = (0.01 if ray & 1 else -0.01) * (abs(work.inputs[control]) + 1e-3 * width)
    for row in range(1, 1 + problem.equalities):  # the other controls make up for it
        miss, weight = dot(work.gradients[row, :n], axis), 0.0
        for i in range(n):
            weight += (i != control) * (work.gradients[row, i] * work.inputs[i]) ** 2
        for i in range(n if weight > 0 else 0):
            axis[i] -= (i != control) * miss * work.gradients[row, i] * work.inputs[i] ** 2 / weight
    room, length, found = _room(problem, work, work.points[BEST], work.points[AXIS]), 0.0, 0.0
    last, highest = best, -math.inf
    while length < 0.999 * room < math.inf:
        length = min(1.7 * length + 1, 0.4 * length + 0.6 * room, length + room / 6)
        length = room if length > 0.97 * room else length
        _move(problem, work, work.points[BEST], work.points[AXIS], length)
        value = objective(problem, grid, table, work)
        for row in range(problem.equalities):
            value += work.multipliers[row] * work.now[1 + row]
        if value > max(last + 1e-12 * abs(last), highest):
            highest, found = value, length
        last = value
    _move(problem, work, work.points[BEST], work.points[AXIS], found)
    return found > 0
